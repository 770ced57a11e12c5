"""Every run that the studies need, declared as one grid."""

from honeyjar_env.experiments.grid import Axes, Grid, GridCell
from honeyjar_env.experiments.paper.published import SIZES
from honeyjar_env.shaping.settings import GAIN_KINDS, TURN_KINDS

LARGE_SIZES = (16, 32, 64)
LARGE_RACES = 5000
GAIN_SIZES = SIZES[:3]  # these shapings rescore a window after every race, which is slow


def configurations(sizes: tuple[int, ...], **options: int) -> list[GridCell]:
    """Return the paper's six configurations at each size, with all arrivals flagged in Type-B."""
    common = {"n_agents": sizes, "payoff": ("ilf", "iqf"), **options}
    learners = {"policy": "q_learning", "observation": ("type_a", "type_b_arrivals"), **common}
    return Grid.of([learners, {"policy": "random", "observation": "type_a", **common}]).cells


def main_cell(n_agents: int, **changes: object) -> GridCell:
    """Return the options of Q-learners on Type-A with ILF, updated with `changes`."""
    cell = {"policy": "q_learning", "observation": "type_a", "payoff": "ilf", "n_agents": n_agents}
    return cell | changes


PAPER = configurations(SIZES)
LARGE = configurations(LARGE_SIZES, episodes=LARGE_RACES)
UNTRAINED = [main_cell(n, episodes=LARGE_RACES, learning_rate=0) for n in LARGE_SIZES]
SHAPED = [
    *(main_cell(n, shaping=kind) for kind in TURN_KINDS for n in SIZES),
    *(main_cell(n, observation="type_b", shaping=kind) for kind in GAIN_KINDS for n in GAIN_SIZES),
]
CELLS: list[Axes] = [
    *SHAPED,
    *PAPER,
    *(main_cell(n, observation="type_b") for n in SIZES),
    *(main_cell(n, payoff="rosenthal") for n in SIZES),
    *LARGE,
    *UNTRAINED,
]
