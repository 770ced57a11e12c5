"""Adds the README, the notebook, the examples, the formulas and the reference to the site."""

import base64
import html
import io
import json
import re
import tomllib
from pathlib import Path

import griffe
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
REFERENCE = tomllib.loads((ROOT / "docs" / "reference.toml").read_text("utf-8"))


class Constructors(griffe.Extension):
    """Shows each public constructor as users call it."""

    def on_package(self, *, pkg, **_):
        # A monitor takes the class of its env's API, so its parameters are those of a subclass.
        monitor = pkg["wrappers.monitor.base.TemporalFairnessMonitor"]
        monitor.members["__init__"] = pkg["wrappers.monitor.base.OneGameMonitor.__init__"]


def on_files(files, config):
    pages = {
        "index.md": _readme(),
        "tutorial.md": _tutorial(),
        "examples.md": _listing("Examples", sorted((ROOT / "examples").glob("*.*"))),
        "CHANGELOG.md": (ROOT / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "]("),
    }
    pages |= {_page_name(title): _reference_page(title) for title in REFERENCE}
    pages |= {name: (ROOT / name).read_text("utf-8") for name in ("LICENSE", "CITATION.cff")}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """The pages are written to be read in the repository, so their links are turned inwards."""
    markdown = re.sub(r"]\(\.\./examples/(\w+)\.(\w+)\)", r"](examples.md#\1\2)", markdown)
    markdown = markdown.replace("](../CHANGELOG.md)", "](CHANGELOG.md)")
    markdown = re.sub(r"]\(api\.md#(\w+)\)", lambda link: f"]({_entry_link(link[1])})", markdown)
    markdown = re.sub(r"(?m)^\$\$(.+)\$\$$", _typeset, markdown)
    return markdown.replace("<!-- reference -->", _overview())


def _typeset(formula):
    """As a picture inside the page, which needs no script, no font and no network."""
    tex = formula[1].replace(r"\frac", r"\dfrac")
    picture = io.BytesIO()
    font = FontProperties(size=14, math_fontfamily="cm")
    math_to_image(f"${tex}$", picture, font, format="svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<div class="formula"><img src="{source}" alt="{html.escape(formula[1])}"></div>'


def _readme():
    readme = (ROOT / "README.md").read_text("utf-8")
    readme = readme.replace("](docs/tutorial.ipynb)", "](tutorial.md)")
    readme = readme.replace("](examples)", "](examples.md)")
    readme = readme.replace("](examples/", "](../examples/")  # as the other pages link to them
    return readme.replace("](docs/", "](")


def _tutorial():
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text("utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    parts = [forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells]
    return "\n\n".join([parts[0], "Run it as [a notebook](tutorial.ipynb).", *parts[1:]])


def _listing(title, paths):
    parts = (f"## {p.name}\n\n```{p.suffix[1:]}\n{p.read_text('utf-8')}```" for p in paths)
    unsearched = "---\nsearch:\n  exclude: true\n---"  # or whole files would crowd out the answers
    return "\n\n".join([unsearched, f"# {title}", *parts])


def _page_name(title):
    return f"api-{title.lower()}.md"


def _entry_link(short_name):
    for title, names in REFERENCE.items():
        for name in names:
            if name.split(".")[-1] == short_name:
                return f"{_page_name(title)}#honeyjar_env.{name}"
    raise KeyError(f"{short_name} is not in reference.toml")


def _overview():
    rows = ["| page | names |", "|---|---|"]
    for title, names in REFERENCE.items():
        page = _page_name(title)
        links = (f"[`{name.split('.')[-1]}`]({page}#honeyjar_env.{name})" for name in names)
        rows.append(f"| [{title}]({page}) | {', '.join(links)} |")
    return "\n".join(rows)


def _reference_page(title):
    parts = [f"# {title}"]
    for name, members in REFERENCE[title].items():
        options = {"members": members.split() or False, "heading": name}
        options |= {"toc_label": name.removeprefix("agents.").split(".", 1)[-1]}
        if title == "Adapters":  # three libraries have a FairnessCallback
            options["toc_label"] = name.removeprefix("agents.")
        parts.append(f"::: honeyjar_env.{name}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)
