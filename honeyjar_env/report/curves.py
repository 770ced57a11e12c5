"""The learning curves of a comparison."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from honeyjar_env.experiments.comparing.comparison import Comparison
from honeyjar_env.report.style import (
    COLOURS,
    LEGEND_ABOVE,
    current_axes,
    finish,
    label_of,
    look_of,
)

_SAME_CHANCE = 0.01


def plot_curves(result: Comparison, metric: str = "cadence", ax: Axes | None = None) -> Axes:
    """Draw each method's mean over its seeds as its runs pass, with a 95% band and with chance.

    Args:
        result: the result of `compare`.
        metric: the key of a score.
        ax: where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        InputError: if there is no such score.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from honeyjar_env.agents import train_patient
        >>> from honeyjar_env.experiments import compare
        >>> _ = train_patient(2, 500).save("curves/0")
        >>> _ = plot_curves(compare(["curves"]), "calt", Figure().subplots())
    """
    curves = {method: result.curve(metric, method) for method in result.methods}
    ax = ax or current_axes()
    keys = []
    some_agree = False
    for index, (method, rows) in enumerate(curves.items()):
        passed, mean, sd, low, high, seeds = (
            np.array([row[key] for row in rows])
            for key in ("passed", "mean", "sd", "low", "high", "seeds")
        )
        colour, marker = look_of(index)
        label = f"{label_of(method)} ({seeds.max()} {'seed' if seeds.max() == 1 else 'seeds'})"
        keys += ax.plot(passed, mean, color=colour, marker=marker, ms=3.5, label=label)
        agree = sd == 0
        low[agree] = high[agree] = mean[agree]  # these points get a hollow mark in place of a band
        ax.fill_between(passed, low, high, color=colour, alpha=0.2, linewidth=0)
        ax.plot(passed[agree], mean[agree], marker, color=colour, mfc="white", ms=4.5)
        some_agree |= agree.any()

    keys += _draw_chance(ax, [result.chance(metric, method) for method in result.methods])
    if some_agree:
        keys += ax.plot([], [], "ko", mfc="white", ms=4.5, label="all seeds agree")
    ax.set(xlim=(0, 1))
    if metric != "mean_reward":  # a reward may be negative, and has no natural scale
        top = max(1.0, ax.dataLim.ymax)
        ax.set(ylim=(-0.03 * top, 1.03 * top))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    labels = [str(key.get_label()) for key in keys]
    ax.legend(keys, labels, **LEGEND_ABOVE)
    return finish(ax, "part of each run that has passed", f"{metric} (95% band)")


def _draw_chance(ax: Axes, chances: list[float]) -> list[Line2D]:
    """Draw one chance line if the methods share it, and else one in each method's colour."""
    known = [chance for chance in chances if np.isfinite(chance)]
    if not known:
        return []
    if np.ptp(known) < _SAME_CHANCE:
        return [ax.axhline(float(np.mean(known)), color="black", ls="--", lw=1, label="chance")]
    for index, chance in enumerate(chances):
        ax.axhline(chance, color=COLOURS[index % len(COLOURS)], ls="--", lw=1)
    return [Line2D([], [], color="black", ls="--", lw=1, label="each one's chance")]
