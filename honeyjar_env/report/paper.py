"""The report of a reproduction: its figures as files, and one page."""

import math
from collections.abc import Iterable
from pathlib import Path

import joblib

from honeyjar_env.base.files import atomic, write_text
from honeyjar_env.experiments.backends import local_pool
from honeyjar_env.experiments.paper.published import SOURCE
from honeyjar_env.experiments.paper.reproduction import Reproduction
from honeyjar_env.experiments.paper.study import (
    AGREES,
    DIFFERS,
    INCONCLUSIVE,
    RULE,
    Check,
    Claim,
    Study,
)
from honeyjar_env.report.pages import Section, render
from honeyjar_env.report.study_figures import study_figure
from honeyjar_env.report.style import encoded
from honeyjar_env.report.text import Table, figure, pivot


def summary_table(reproduction: Reproduction) -> Table:
    judged = {s.title: [c.verdict for c in s.claims] for s in reproduction.studies if s.checks}
    judged["all"] = [verdict for verdicts in judged.values() for verdict in verdicts]
    rows = [
        [title, str(len(checks)), *(str(checks.count(v)) for v in (AGREES, DIFFERS, INCONCLUSIVE))]
        for title, checks in judged.items()
    ]
    note = (
        "Random results need two seeds or more for a verdict."
        if len(reproduction.seeds) < 2
        else ""
    )
    return Table(("study", "claims", "agree", "differ", "inconclusive"), rows, 1, note)


def claims_table(claims: Iterable[Claim]) -> Table:
    return Table(("claim", "verdict"), [[claim.text, claim.verdict] for claim in claims], 2)


def checks_table(checks: list[Check]) -> Table:
    def interval(check: Check) -> str:
        return "–" if math.isnan(check.low) else f"{figure(check.low)} to {figure(check.high)}"

    rows = [
        [c.quantity, c.verdict, c.published, figure(c.mean), figure(c.sd, 4), interval(c)]
        for c in checks
    ]
    return Table(("quantity", "verdict", "published", "ours", "sd", "95% interval"), rows, 2)


def write_paper_report(reproduction: Reproduction, folder: Path, workers: int | None) -> Path:
    """Write `report.html`, and each figure as SVG and PDF."""
    sections = [Section("Summary", [RULE], tables=[summary_table(reproduction)])]
    jobs = map(joblib.delayed(_figure_files), reproduction.studies)
    drawn = local_pool(workers)(jobs)
    for study, files in zip(reproduction.studies, drawn, strict=True):
        for kind, content in files.items():
            with atomic(folder / "figures" / f"{study.name}.{kind}") as file:
                file.write(content)
        images = [files["svg"]] if files else []
        sections.append(
            Section(study.title, [study.about], images, _tables(study), _reasons(study))
        )
    seeds = reproduction.seeds
    versions = reproduction.versions
    lead = [
        f"The experiments of {SOURCE}, run again with seeds {seeds[0]} to {seeds[-1]}. Bands and "
        "intervals are 95% t intervals of the mean over seeds.",
        "Made with " + ", ".join(f"{name} {version}" for name, version in versions.items()) + ".",
    ]
    write_text(folder / "report.html", render("The Honey-Jar paper, reproduced", lead, sections))
    return folder / "report.html"


def _figure_files(study: Study) -> dict[str, bytes]:
    picture = study_figure(study)
    return {kind: encoded(picture, kind) for kind in ("svg", "pdf")} if picture else {}


def _tables(study: Study) -> list[Table]:
    tables = [claims_table(study.claims), checks_table(study.checks)] if study.checks else []
    rows = study.rows
    if study.name in ("spearman", "timing"):
        keys = [key for key in rows[0] if key not in ("low", "high", "seeds")]
        cells = [
            [figure(row[key], 4 if study.name == "timing" else 3) for key in keys] for row in rows
        ]
        tables.append(Table([key.replace("_", " ") for key in keys], cells, 2))
    elif study.name == "shaping":
        tables.append(pivot(rows, ("metric", "learners"), "n_agents", 2))
    elif study.name == "large":
        ilf_rows = [row for row in rows if row["payoff"] == "ilf"]
        tables.append(pivot(ilf_rows, ("metric", "policy", "observation"), "n_agents", 4))
    return tables


def _reasons(study: Study) -> list[str]:
    reasons: dict[str, list[str]] = {}
    for check in study.checks:
        if check.why:
            reasons.setdefault(check.why, []).append(check.quantity)
    return [
        f"Why we differ on {'; '.join(quantities)}. {why}" for why, quantities in reasons.items()
    ]
