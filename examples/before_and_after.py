"""Draws who won the last races, without and with shaping: the picture in the README."""

from matplotlib.figure import Figure

from honeyjar_env.agents import train_q_learning
from honeyjar_env.report.plots import plot_winners

figure = Figure((9, 2.4), layout="constrained")
titles = {None: "The paper's learners", "wait": "With wait shaping"}
for ax, (shaping, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
    run = train_q_learning(n_agents=5, shaping=shaping)
    plot_winners(run, ax, last=40)
    caption = f"{title}: calt {run.final_scores.calt:.2f}"
    ax.set_title(caption, loc="left", pad=22)
    print(caption)
figure.savefig("before_and_after.png", dpi=130)
