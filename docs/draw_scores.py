"""Draws the figure at the top of scores.md.

python docs/draw_scores.py docs/scores.svg
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from honeyjar_env import score
from honeyjar_env.metrics.outcomes import parse_sequence
from honeyjar_env.report.style import COLOURS, GREY, encoded

AGENTS = "ABC"
KEYS = {"rp": "RP", "cadence": "cadence", "calt": "CALT"}
SERIES = {
    "a rotation": "ABC" * 6,
    "blocks": "A" * 6 + "B" * 6 + "C" * 6,
    "a lottery": "".join(np.random.default_rng(0).choice(list(AGENTS), 18)),
    "a monopoly": "A" * 18,
    "ties": "{AB}{BC}{AC}" * 6,
    "idle races": "A{}B{}C{}" * 3,
}


def draw_races(ax, series):
    """A lane for each agent. A solo win is filled, and a tie is hollow."""
    for race, arrivals in enumerate(parse_sequence(series)):
        for agent in arrivals:
            seat = AGENTS.index(agent)
            face = COLOURS[seat] if len(arrivals) == 1 else "white"
            ax.plot(race, seat, "o", color=COLOURS[seat], markerfacecolor=face, markersize=8)
    ax.set(xlim=(-0.6, 17.6), ylim=(2.6, -0.6), xticks=[], axisbelow=True)
    ax.set_yticks(range(len(AGENTS)), AGENTS, color=GREY, fontsize=8)
    ax.grid(axis="y", color="#e6e6e6")


def draw_score(ax, value):
    ax.barh(0, 1, 0.35, color="#eeeeee")
    ax.barh(0, value, 0.35, color=GREY)
    ax.text(0.5, 0.28, f"{value:.2f}", ha="center", fontsize=11)
    ax.set(xlim=(0, 1), ylim=(-0.4, 0.9), xticks=[], yticks=[])


figure = Figure((8, 4.8), layout="constrained")
rows = figure.subplots(len(SERIES), 1 + len(KEYS), width_ratios=[6, 1, 1, 1])
for (name, series), (races, *bars) in zip(SERIES.items(), rows, strict=True):
    scores = score(series, n_agents=len(AGENTS))
    draw_races(races, series)
    races.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=11, labelpad=8)
    for ax, key in zip(bars, KEYS, strict=True):
        draw_score(ax, scores[key])
    print(name, *(f"{scores[key]:.2f}" for key in KEYS))
for ax, title in zip(rows[0], ["who arrives in each of 18 races", *KEYS.values()], strict=True):
    ax.set_title(title, fontsize=11)
for ax in rows.flat:
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
target = Path(sys.argv[1])
target.write_bytes(encoded(figure, target.suffix[1:]))
