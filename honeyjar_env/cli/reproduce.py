"""`honeyjar reproduce` and `honeyjar baselines`: the project's own experiments."""

from pathlib import Path
from typing import Annotated

from honeyjar_env.base.checks import check_choice, check_int
from honeyjar_env.base.files import unused_folder, write_text
from honeyjar_env.cli import flags, output
from honeyjar_env.cli.flags import flag
from honeyjar_env.cli.sweep import exit_on_failures
from honeyjar_env.experiments.grid import MAX_SEEDS
from honeyjar_env.experiments.runner import Runner
from honeyjar_env.experiments.sweeps import sweep
from honeyjar_env.logs.tidy import write_csv
from honeyjar_env.report import leaderboard as board
from honeyjar_env.report.text import pivot, varying

Out = Annotated[Path, flag("A new folder, or an unfinished one to resume.", metavar="DIR")]
_PARTS = ("leaderboard", "training")


def reproduce(
    out: Out,
    seeds: flags.SeedCount = 10,
    seed: flags.FirstSeed = 0,
    workers: flags.Workers = None,
    ray: flags.RayAddress = None,
) -> None:
    """Redo all experiments of the paper, with a report."""
    from honeyjar_env.experiments.paper.reproduction import Reproduction, paper_grid
    from honeyjar_env.experiments.paper.study import AGREES
    from honeyjar_env.report.paper import claims_table, summary_table, write_paper_report

    grid = paper_grid(seeds, seed)
    _check_resumable(out, "sweep")
    with output.progress("runs") as update:
        runs = sweep(grid, out=out / "sweep", workers=workers, ray=ray, progress=update)
    exit_on_failures(runs)
    output.say("Running the synthetic studies and drawing the figures.")
    reproduction = Reproduction.of(runs)
    reproduction.write(out)
    page = write_paper_report(reproduction, out, workers)
    output.show_table(summary_table(reproduction))
    claims = (claim for study in reproduction.studies for claim in study.claims)
    output.show_table(claims_table(claim for claim in claims if claim.verdict != AGREES))
    output.show(f"The report gives the rule, the reasons and the figures: {page}")


def baselines(
    out: Out,
    seeds: flags.SeedCount = 10,
    deep_seeds: Annotated[int, flag("Seeds for DQN and PPO, a minute a run; 0 skips them.")] = 5,
    workers: flags.Workers = None,
    only: Annotated[
        str | None, flag("Run only one part: leaderboard or training.", metavar="PART")
    ] = None,
) -> None:
    """Make the leaderboard of frozen policies, and the tables of scores during training."""
    check_int("--deep-seeds", deep_seeds, 0, MAX_SEEDS)
    check_int("--seeds", seeds, 1, MAX_SEEDS)
    Runner(workers)  # a bad number is refused before any folder is made
    parts = _PARTS if only is None else [check_choice("--only", only, _PARTS)]
    _check_resumable(out, "shaping", "leaderboard")
    if "leaderboard" in parts:
        _show_leaderboard(out, seeds, deep_seeds, workers)
    if "training" in parts:
        _show_training(out, seeds, deep_seeds, workers)


def _show_leaderboard(out: Path, seeds: int, deep_seeds: int, workers: int | None) -> None:
    from honeyjar_env.experiments.baselines import DEEP_STEPS
    from honeyjar_env.experiments.leaderboard import leaderboard
    from honeyjar_env.report.style import encoded

    with output.progress("runs") as update:
        rows = leaderboard(out / "leaderboard", seeds, deep_seeds, workers, update, DEEP_STEPS)
    write_csv(out / "leaderboard.csv", rows)
    write_text(out / "leaderboard.md", board.leaderboard_page(rows))
    write_text(out / "leaderboard.svg", encoded(board.leaderboard_figure(rows), "svg").decode())
    for part, part_rows in board.split_parts(rows).items():
        output.show(part.capitalize(), "bold")
        output.show_table(board.leaderboard_table(part_rows))


def _show_training(out: Path, seeds: int, deep_seeds: int, workers: int | None) -> None:
    from honeyjar_env.experiments.baselines import baselines as run

    with output.progress("runs") as update:
        tables = dict(run(out, seeds, deep_seeds, workers, update))
    for name, result in tables.items():
        across = "n_agents" if name == "shaping" else "metric"
        metrics = ["calt"] if name == "shaping" else ["efficiency", "rp", "cadence", "calt"]
        rows = [row for row in result.table(metrics) if row["phase"] == "last_fifth"]
        labels = [label for label in varying(result.grid.cells) if label != across]
        caption = f"{name}: {', '.join(metrics)} of the last fifth of training, with 95% intervals."
        output.show_table(pivot(rows, labels, across, 2)._replace(caption=caption))
    for result in tables.values():
        exit_on_failures(result)


def _check_resumable(out: Path, *parts: str) -> None:
    if not any((out / part).is_dir() for part in parts):
        unused_folder(out)
