from honeyjar_env import chance
from honeyjar_env.experiments.leaderboard import ENTRIES
from honeyjar_env.report.leaderboard import leaderboard_figure


def rows_of(entries):
    """Each entry's made-up mean is its place among them, in hundredths."""
    cells = ("fresh", "calt"), ("noise", "calt"), ("exploitability", "pay")
    labels = "policy", "n_agents", "told", "rewards", "part"
    return [
        {name: getattr(entry, name) for name in labels}
        | {"scenario": scenario, "metric": metric, "mean": place / 100, "sd": 0}
        for place, entry in enumerate(entries)
        for scenario, metric in cells
    ]


def test_it_shows_each_entry_of_ten_agents_beside_its_name():
    panel = leaderboard_figure(rows_of(ENTRIES)).axes[0]
    names = [label.get_text() for label in panel.get_yticklabels()]
    bars = {round(bar.get_center()[1]): bar.get_width() for bar in panel.patches}
    drawn = {ENTRIES[round(100 * mean)]: names[place] for place, mean in bars.items()}
    assert list(drawn) == [entry for entry in ENTRIES if entry.n_agents == 10]
    assert all(name.startswith(entry.policy) for entry, name in drawn.items())
    assert panel.lines[0].get_xdata()[0] == chance(10).calt


def test_a_board_of_another_size_is_drawn_with_its_own_chance():
    of_five = [entry for entry in ENTRIES if entry.n_agents == 5]
    panel = leaderboard_figure(rows_of(of_five)).axes[0]
    assert len(panel.patches) == len(of_five)
    assert panel.lines[0].get_xdata()[0] == chance(5).calt
