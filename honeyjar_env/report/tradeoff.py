"""The trade-off between reward and fairness in a comparison."""

import numpy as np
from matplotlib.axes import Axes

from honeyjar_env.base.errors import InputError
from honeyjar_env.experiments.comparing.comparison import Comparison
from honeyjar_env.report.style import (
    LEGEND_ABOVE,
    current_axes,
    finish,
    label_of,
    look_of,
)


def plot_tradeoff(
    result: Comparison,
    fairness: str | None = None,
    reward: str | None = None,
    ax: Axes | None = None,
    phase: str = "last_fifth",
) -> Axes:
    """Draw reward against fairness, with a dot for each seed.

    Args:
        result: the result of `compare`.
        fairness: the score on the vertical axis. By default it is `min_fair_share` if the logs
            have a capacity, and otherwise `cadence`.
        reward: the score on the horizontal axis. By default it is `mean_reward`. For logs without
            rewards it is `efficiency` in our game, and `utilization` in other envs.
        ax: where to draw; by default on a new figure.
        phase: `"last_fifth"`, or `"whole"`, which suits frozen play.

    Returns:
        The axes.

    Raises:
        InputError: if there is no such score, or if the logs hold no measure of reward.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from honeyjar_env.agents import train_patient
        >>> from honeyjar_env.experiments import compare
        >>> _ = train_patient(2, 500).save("tradeoff/0")
        >>> plot_tradeoff(compare(["tradeoff"]), ax=Figure().subplots()).get_xlabel()
        'efficiency'
    """
    reward = reward or usual_reward(result)
    if reward is None:
        raise InputError(
            "These logs hold no rewards: give the monitor a capacity, or name a score with reward=."
        )
    fairness = fairness or ("min_fair_share" if "min_fair_share" in result.metrics else "cadence")
    seeds = [
        [result.values(key, method, phase) for key in (reward, fairness)]
        for method in result.methods
    ]

    ax = ax or current_axes()
    dots = []
    for index, (rewards, fairnesses) in enumerate(seeds):
        colour, marker = look_of(index)
        dots.append(ax.scatter(rewards, fairnesses, color=colour, marker=marker, alpha=0.7))
    top = max(1.0, ax.dataLim.ymax)
    ax.set(ylim=(-0.03 * top, 1.05 * top))
    ax.legend(dots, list(map(label_of, result.methods)), **LEGEND_ABOVE)
    return finish(ax, reward, fairness)


def usual_reward(result: Comparison) -> str | None:
    """Return the score that best stands for the reward in these logs, or None if none does."""
    for key in ("mean_reward", "efficiency", "utilization"):
        values = np.concatenate([result.values(key, method) for method in result.methods])
        if key in result.shown_metrics and np.isfinite(values).any():
            return key
    return None
