site_name: honeyjar-env
site_description: The Honey-Jar Game for PettingZoo and Gymnasium, with live turn-taking scores
use_directory_urls: false  # so that the site opens from the disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # which would come from the network
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            heading_level: 3
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - tutorial.md
  - game.md
  - scores.md
  - monitor.md
  - libraries.md
  - shaping.md
  - learners.md
  - evaluation.md
  - logs.md
  - verdicts.md
  - sweeps.md
  - paper.md
  - performance.md
  - formats.md
  - examples.md
  - api.md
  - contributing.md
