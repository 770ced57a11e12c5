"""Adds the README, the notebook, the examples and the API reference to the docs site."""

import importlib
import json
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
EXPORTING = [
    "honeyjar_env",
    *(f"honeyjar_env.{room}" for room in ("wrappers", "agents", "experiments")),
]
MORE = {
    "Envs and results": "envs.parallel.HoneyJarParallelEnv envs.games.HoneyJarGames "
    "envs.seat.SeatEnv envs.all_seats.JointEnv envs.all_seats.TupleEnv wrappers.readings.Readings "
    "reading.result.Log analysis.verdict.Explanation analysis.criteria.Criteria",
    "Adapters": "agents.sb3.SharedPolicyVecEnv agents.sb3.FairnessCallback "
    "agents.sb3.train_shared_ppo agents.independent.train_independent "
    "agents.independent.SB3Learner agents.rllib agents.torchrl.torchrl_env "
    "agents.benchmarl.HoneyJarTask",
    "Reports": "report.plots report.pages.write_report report.evaluation.write_evaluation",
}


class FencedDoctests(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            fence = r"```pycon\n\g<0>\n```"
            obj.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", fence, obj.docstring.value)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    pages = {"index.md": readme, "tutorial.md": _tutorial(), "examples.md": _examples()}
    pages |= {name: (ROOT / name).read_text("utf-8") for name in ("LICENSE", "CITATION.cff")}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        markdown = markdown.replace("](tutorial.ipynb)", "](tutorial.md)")
    markdown = markdown.replace("](examples)", "](examples.md)")
    markdown = re.sub(r"]\(\.\./examples/(\w+)\.(\w+)\)", r"](examples.md#\1\2)", markdown)
    return markdown.replace("<!-- reference -->", _reference())


def _tutorial():
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text("utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    parts = [forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells]
    return "\n\n".join([parts[0], "Run it as [a notebook](tutorial.ipynb).", *parts[1:]])


def _examples():
    paths = sorted((ROOT / "examples").glob("*.*"))
    parts = (f"## {p.name}\n\n```{p.suffix[1:]}\n{p.read_text('utf-8')}```" for p in paths)
    return "\n\n".join(["# Examples", *parts])


def _reference():
    sections, seen = {}, set()
    for module in map(importlib.import_module, EXPORTING):
        names = [name for name in module.__all__ if name not in seen]
        sections[module.__name__] = [f"{module.__name__}.{name}" for name in names]
        seen.update(names)
    sections |= {
        title: [f"honeyjar_env.{n}" for n in names.split()] for title, names in MORE.items()
    }
    parts = (f"## {title}\n\n::: " + "\n\n::: ".join(names) for title, names in sections.items())
    return "\n\n".join(parts)
