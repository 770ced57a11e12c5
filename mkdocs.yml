site_name: honeyjar-env
site_description: The Honey-Jar Game for PettingZoo and Gymnasium, with live turn-taking scores
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false  # which would come from the network
  palette: { primary: amber, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight, toc.integrate]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]  # or the offline plugin fetches one from the network
extra_css: [theme/style.css]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
            merge_init_into_class: true
            inherited_members: true
            docstring_section_style: list
            heading_level: 2
            line_length: 90
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - Home: index.md
      - tutorial.md
      - scores.md
  - Your own env:
      - monitor.md
      - verdicts.md
      - remedies.md
      - libraries.md
      - logs.md
      - examples.md
  - The benchmark:
      - game.md
      - learners.md
      - leaderboard.md
      - paper.md
  - Reference:
      - api.md
      - api-environments.md
      - api-monitors.md
      - api-scoring.md
      - api-players.md
      - api-experiments.md
      - api-adapters.md
      - api-reports.md
      - formats.md
      - performance.md
      - contributing.md
      - CHANGELOG.md
