"""Plots who won the last races: the paper's learners, and a protocol on the same rewards."""

from matplotlib.figure import Figure

import honeyjar_env
from honeyjar_env.agents import play, train_q_learning
from honeyjar_env.report.plots import plot_winners

teams = {
    "The paper's learners": train_q_learning(n_agents=5).arrivals,
    "splitting_ring": play(honeyjar_env.parallel_env(5), "splitting_ring", races=1000, seed=0),
}
figure = Figure((9, 2.4), layout="constrained")
for ax, (title, arrivals) in zip(figure.subplots(1, 2), teams.items(), strict=True):
    plot_winners(arrivals, ax, last=40)
    caption = f"{title}: calt {honeyjar_env.score(arrivals[-200:]).calt:.2f}"
    ax.set_title(caption, loc="left", pad=22)
    print(caption)
figure.savefig("before_and_after.png", dpi=130)
