"""The pictures of a series. Each takes a run, a log or `score`'s outcomes, and an Axes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from honeyjar_env.analysis.timeline import leading_seats, scores_over_time, service_map, win_map
from honeyjar_env.base.checks import Ints, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.text import printable
from honeyjar_env.metrics.rotation import ideal_wait
from honeyjar_env.metrics.scores import KEYS
from honeyjar_env.metrics.series import Played, Series
from honeyjar_env.report.style import AMBER, BLUE, COLOURS, MARKERS, current_axes, finish
from honeyjar_env.report.text import worst_served

MOST_AGENTS = 20  # those with the most wins are drawn
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 4}
_ABOVE |= {"frameon": False, "borderaxespad": 0, "fontsize": "small"}


def plot_winners(
    outcomes: Played, ax: Axes | None = None, last: int | None = None, **options: Any
) -> Axes:
    """Draw who won when. A long series is drawn as rates.

    Args:
        outcomes: as in `explain`.
        ax: where to draw; by default on a new figure.
        last: draw only so many of the latest races.
        **options: as in `score`.

    Returns:
        The axes.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> _ = plot_winners("ABC" * 20, figure.subplots())
    """
    series, ax = _prepare(outcomes, ax, options)
    start = 0 if last is None else max(series.length - check_int("last", last, 1), 0)
    seats = leading_seats(series.wins, MOST_AGENTS)
    wins = win_map(series, seats, 300, start)
    # Rates are stretched so that a fair share is still visible among many agents.
    solo = wins.solo / max(wins.solo.max(), series.scorer.shares.max())
    tied = np.minimum(wins.tied, 1 - solo) * 0.55
    ink = sum(
        rate[..., None] * (1 - np.array(to_rgb(c))) for rate, c in ((solo, BLUE), (tied, AMBER))
    )
    extent = (wins.first, wins.first + wins.stride * solo.shape[1], len(seats) - 0.5, -0.5)
    ax.imshow(np.clip(1 - ink, 0, 1), aspect="auto", interpolation="nearest", extent=extent)
    ax.hlines(np.arange(len(seats) - 1) + 0.5, *extent[:2], color="white", linewidth=1.5)
    _name_rows(ax, series, seats)
    _count_races(ax)
    keys = [Patch(color=BLUE, label="solo win"), Patch(color=AMBER, alpha=0.55, label="in a tie")]
    ax.legend(handles=keys, **_ABOVE)
    binned = f" (darker is more often, in steps of {wins.stride:,})" if wins.stride > 1 else ""
    return finish(ax, _of(series, "race" + binned), "", grid=False)


def plot_service(
    outcomes: Played, ax: Axes | None = None, last: int | None = None, **options: Any
) -> Axes:
    """Draw who holds the resource and who waits for it. A long series is drawn as rates.

    Args:
        outcomes: as in `explain`, with a capacity.
        ax: where to draw; by default on a new figure.
        last: draw only so many of the latest steps.
        **options: as in `explain`.

    Returns:
        The axes.

    Raises:
        InputError: if there is no capacity, or no step yet.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> _ = plot_service("{AB}{CA}{BC}" * 20, figure.subplots(), capacity=2)
    """
    series = Series.of(outcomes, **options)
    if not (series.service and series.service.length):
        raise InputError("There are no steps to draw: give a capacity, and take at least one.")
    ax = ax or current_axes()
    length = series.service.length
    start = 0 if last is None else max(length - check_int("last", last, 1), 0)
    seats = worst_served(series.service.scores, MOST_AGENTS)
    stride, holding, waiting = service_map(series.service.between(start, length), seats, 300)
    edges = np.minimum(start + stride * np.arange(holding.shape[1] + 1), length)
    for row in range(len(seats)):  # each row fills from the bottom, with the two rates stacked
        floor = row + 0.42
        held = floor - 0.84 * holding[row]
        ax.stairs(held, edges, baseline=floor, fill=True, color=BLUE)
        ax.stairs(
            held - 0.84 * waiting[row], edges, baseline=held, fill=True, color=AMBER, alpha=0.55
        )
    ax.set(xlim=(start, length), ylim=(len(seats) - 0.5, -0.5))
    _name_rows(ax, series, np.array(seats))
    _count_races(ax)
    keys = [Patch(color=BLUE, label="holds it"), Patch(color=AMBER, alpha=0.55, label="waits")]
    ax.legend(handles=keys, **_ABOVE)
    binned = f" (heights are parts of {stride:,} steps)" if stride > 1 else ""
    return finish(ax, _of(series, "step" + binned), "", grid=False)


def plot_scores(
    outcomes: Played,
    ax: Axes | None = None,
    keys: Sequence[str] = ("rp", "cadence", "calt"),
    **options: Any,
) -> Axes:
    """Draw scores over time, each with its chance level as a dashed line.

    Args:
        outcomes: as in `explain`.
        ax: where to draw; by default on a new figure.
        keys: which scores.
        **options: as in `score`.

    Returns:
        The axes.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> _ = plot_scores("ABC" * 20, figure.subplots())
    """
    series, ax = _prepare(outcomes, ax, options)
    races, scores = zip(*scores_over_time(series, 60), strict=True)
    for index, key in enumerate(check_choice("keys", key, KEYS) for key in keys):
        colour = COLOURS[index % len(COLOURS)]
        marker = MARKERS[index % len(MARKERS)]
        ax.plot(races, [s[key] for s in scores], color=colour, marker=marker, ms=3, label=key)
        ax.axhline(series.chance[key], color=colour, linestyle="--", linewidth=1)
    ax.plot([], [], "k--", linewidth=1, label="chance")
    ax.set(xlim=(0, series.length), ylim=(-0.03, max(1.03, ax.get_ylim()[1])))
    _count_races(ax)
    ax.legend(**_ABOVE)
    return finish(ax, _of(series, "race"), "score")


def plot_shares(outcomes: Played, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw each agent's share of the solo wins, or of any amounts, beside its target.

    Args:
        outcomes: as in `explain`.
        ax: where to draw; by default on a new figure.
        **options: as in `score`.

    Returns:
        The axes.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> _ = plot_shares("ABC" * 20, figure.subplots())
    """
    series, ax = _prepare(outcomes, ax, options)
    if series.service and series.service.rules.has_amounts:
        scores = series.service.scores
        seats = np.array(worst_served(scores, MOST_AGENTS))
        total = scores.column("received").sum() or 1
        shares = scores.column("received") / total
        targets = scores.column("due") / total
        what = "the amounts"
    else:
        seats = leading_seats(series.wins, MOST_AGENTS)
        shares = series.wins / max(series.wins.sum(), 1)
        targets = series.scorer.shares
        what = "the solo wins"
    _bars(ax, series, seats, shares[seats], targets[seats], "share")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(**_ABOVE)
    return finish(ax, _of(series, f"share of {what}"), "")


def plot_waits(outcomes: Played, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw each agent's mean and longest wait between solo wins, beside the ideal one.

    Args:
        outcomes: as in `explain`.
        ax: where to draw; by default on a new figure.
        **options: as in `score`.

    Returns:
        The axes.

    Raises:
        InputError: if the outcomes cannot be scored, or an option is out of range.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> _ = plot_waits("ABC" * 20, figure.subplots())
    """
    series, ax = _prepare(outcomes, ax, options)
    seats = leading_seats(series.wins, MOST_AGENTS)
    ideal_waits = ideal_wait(series.scorer.shares[seats])
    _bars(ax, series, seats, series.scores.column("avg_wait")[seats], ideal_waits, "mean")
    longest = series.scores.column("max_wait")[seats]
    ax.plot(longest, range(len(seats)), "D", color=AMBER, ms=4, label="longest")
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set_xlim(0, 1.5 * ax.get_xlim()[1])
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.legend(**_ABOVE)
    return finish(ax, _of(series, "races waited (log scale)"), "")


def _prepare(outcomes: Played, ax: Axes | None, options: dict[str, Any]) -> tuple[Series, Axes]:
    series = Series.of(outcomes, **options)
    if not series.length:
        raise InputError("There are no races to draw yet: finish at least one.")
    return series, ax or current_axes()


def _of(series: Series, label: str) -> str:
    """Extend an axis label to say which of a monitor's races are drawn."""
    has_episodes = series.service and series.service.episodes  # only a verdict adds them up
    scope = "the last finished episode" if has_episodes else series.scope
    return "\n".join([label, *textwrap.wrap(scope, 60)])


def _bars(ax: Axes, series: Series, seats: Ints, values: Any, targets: Any, label: str) -> None:
    rows = np.arange(len(seats))
    ax.barh(rows, values, 0.6, color=BLUE, label=label)
    ax.vlines(targets, rows - 0.42, rows + 0.42, color="black", label="target")
    ax.set_ylim(len(seats) - 0.5, -0.5)
    _name_rows(ax, series, seats)


def _name_rows(ax: Axes, series: Series, seats: Ints) -> None:
    names = [printable(series.scorer.agents[seat], 20) for seat in seats]
    ax.set_yticks(range(len(seats)), names, parse_math=False)  # a name may hold dollar signs
    ax.tick_params(axis="y", length=0)


def _count_races(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
