"""The exact scores of chance.

Under random play races are independent and agents exchangeable, so everything follows from one
distribution: the probability that a race has k arrivals.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from honeyjar_env.base.checks import Floats, Ints, Weights
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics import rotation
from honeyjar_env.metrics.cadence import cycle_earnings, end_earnings, ideal_cycles
from honeyjar_env.metrics.counts import Counts
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import ALT_KEYS, Scores

_MAX_TRANSFORM = 1 << 21  # enough for ties among all of 1,448 agents
_MOST_TERMS = 300_000  # of the sums in `finite_lottery`, past which drawing lotteries is quicker


def chance(
    n_agents: int = 3,
    payoff: str = "ilf",
    n_positions: int = 3,
    max_rounds: int = 100,
    weights: Weights = None,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Scores:
    """Compute the exact long-run scores of agents who choose every action by tossing a coin.

    Args:
        n_agents: as in `parallel_env`.
        payoff: as in `parallel_env`.
        n_positions: as in `parallel_env`.
        max_rounds: as in `parallel_env`.
        weights: as in `score`.
        alpha: as in `score`.
        beta: as in `score`.

    Returns:
        Every score. `races` and `max_wait` grow without bound, and are NaN.

    Raises:
        InputError: if an option is out of range.

    Examples:
        >>> round(chance(n_agents=5).calt, 6)
        0.243826
    """
    game = GameConfig(n_agents, payoff=payoff, n_positions=n_positions, max_rounds=max_rounds)
    return game_chance(game, Scorer(range(game.n_agents), payoff, weights, alpha, beta))


def game_chance(game: GameConfig, scorer: Scorer) -> Scores:
    """Compute the long-run scores of random play in one configuration of our game."""
    return lottery(arrival_distribution(game), scorer)


def arrival_distribution(game: GameConfig) -> Floats:
    """Return the probability of 0 to n arrivals in a race under random play."""
    n = game.n_agents
    k = np.arange(1, n + 1)
    log_ways = np.cumsum(np.log((n - k + 1) / k))
    distribution = np.zeros(n + 1)
    cells = np.zeros(game.goal)  # where one agent is, if it has not arrived
    cells[0] = 1.0
    for _ in range(game.max_rounds):
        arrives = cells[-1] / 2
        cells[1:] = (cells[1:] + cells[:-1]) / 2
        cells[0] /= 2
        later = cells.sum()
        if arrives > 0:
            distribution[1:] += np.exp(log_ways + k * math.log(arrives) + (n - k) * math.log(later))
        if later**n < 1e-30:
            return distribution
    distribution[0] = later**n
    return distribution


def lottery(law: Floats | Ints | Sequence[float], scorer: Scorer) -> Scores:
    """Compute the long-run scores if a race has k random winners with probability `law[k]`."""
    p = np.asarray(law, np.float64) / np.sum(law)
    n = scorer.n_agents
    k = np.arange(n + 1)
    solo_rate = p[1] / n  # of one agent
    columns = _rotation(solo_rate, float(p @ k) / n, scorer)
    columns["cadence"] = _cadence(solo_rate, scorer.shares)
    efficiency = min(float(p @ (k * scorer.payouts)), 1.0)
    values = {key: float(column.mean()) for key, column in columns.items()}
    values |= {
        "solo_rate": float(p[1]),
        "tie_rate": float(p[2:].sum()),
        "empty_rate": float(p[0]),
        "efficiency": efficiency,
        "reward_fairness": float(efficiency > 0),
        "reward_min_max": float(efficiency > 0),
        "jain": float(p[1] > 0),
        **dict(zip(ALT_KEYS, _span_means(p), strict=True)),
    }
    values["alt_ratio"] = math.sqrt(values["calt"])
    values["pa_equivalent_agents"] = n * values["alt_ratio"]
    finite = {key: value for key, value in values.items() if math.isfinite(value)}
    return Scores(finite, scorer.agents, columns)


def _rotation(solo_rate: float, arrival_rate: float, scorer: Scorer) -> dict[str, Floats]:
    """Apply the RP family's formulas to the expected counts of one race."""
    n = scorer.n_agents
    counts = Counts(_no_count, scorer.shares, scorer.payouts, scorer.alpha, scorer.beta)
    wins = np.full((n, 1), solo_rate)
    arrivals = np.full((n, 1), arrival_rate)
    vars(counts).update(races=1, wins=wins, arrivals=arrivals)
    columns = {}
    with np.errstate(divide="ignore", over="ignore"):
        # In the long run there are as many waiting periods as wins.
        counts.computed["avg_wait"] = np.maximum(1 / wins - 1, 0)
        counts.computed["avg_wait_reach"] = np.maximum(1 / arrivals - 1, 0)
        for key, formula in rotation.family.per_agent.items():
            with contextlib.suppress(AttributeError):  # its chance is not known
                columns[key] = formula(counts)[:, 0]
    return columns


def _no_count(name: str) -> NoReturn:
    raise AttributeError(name)


def _cadence(rate: float, shares: Floats) -> Floats:
    """Return each agent's expected cadence, if it wins each race with probability `rate`."""
    unique, agents = np.unique(shares, return_inverse=True)
    values = []
    for shortest, longest in zip(*ideal_cycles(unique), strict=True):
        lengths = np.arange(1.0, min(longest, 1e6) + 1)
        odds = rate * (1 - rate) ** (lengths - 1)
        longer = (1 - rate) ** longest * longest
        values.append(rate * (odds @ cycle_earnings(lengths, shortest, longest) + longer))
    return np.array(values)[agents]


def _span_means(p: Floats) -> list[float]:
    """Return the expected ALT scores, in the order of `ALT_KEYS`.

    The distinct arrivers f are n less the absent ones, so f and f² need only the odds that one
    given agent, or two, miss every race. A span's total arrivals t is a sum over n independent
    races: its distribution is the n-th power of one race's, in Fourier space.
    """
    n = len(p) - 1
    k = np.arange(n + 1)
    stayers = np.where(k > 0, n - k, 0)
    misses = [p, p * (n - k) / n, p * (n - k) * (n - k - 1) / (n * (n - 1))]
    # f and f², as sums of the events that 0, 1 and 2 given agents are absent.
    f = np.array([n, -n, 0.0])
    f_squared = np.array([n * n, n - 2.0 * n * n, n * (n - 1.0)])
    length = 1 << (n * max(int(np.flatnonzero(p).max()), 1)).bit_length()
    if length > _MAX_TRANSFORM:
        return [math.nan] * 6
    t = np.maximum(np.arange(length), 1.0)

    def spectrum(odds: Floats) -> Floats:
        return np.fft.rfft(np.bincount(np.maximum(k, 1), odds), length)  # type: ignore[return-value]

    def distribution_of_t(rest: Floats, first: Floats) -> Floats:
        """Return t's distribution if one race follows `first` and n − 1 follow `rest`."""
        return np.fft.irfft(spectrum(first) * spectrum(rest) ** (n - 1), length)

    totals = np.array([distribution_of_t(odds, odds) for odds in misses])
    with_stayers = np.array([n * distribution_of_t(odds, odds * stayers) for odds in misses])
    any_race = np.array([odds.sum() for odds in misses])
    solo = np.array([odds[1] for odds in misses])
    solos = n * solo * any_race ** (n - 1)
    solos_squared = solos + n * (n - 1) * solo**2 * any_race ** (n - 2)
    own_win = np.where(k == 1, p / n, 0.0)
    means = (
        f @ totals @ (1 / t),
        f_squared @ totals @ (1 / t**2),
        f @ solos / n**2,
        f_squared @ solos_squared / n**4,
        f_squared @ with_stayers @ (1 / t**2) / (n * (n - 1)),
        n * n * distribution_of_t(p - own_win, own_win) @ (1 / t),
    )
    return [float(np.clip(mean, 0, 1)) for mean in means]


def finite_lottery(races: int, solo_races: int, scorer: Scorer) -> dict[str, float]:
    """Compute the expected RP and cadence of a lottery with so many races, unless that is costly.

    An agent's number of solo wins is binomial. Given that number, its wins are equally likely to
    fall on any of the races.
    """
    shares, agents = np.unique(scorer.shares, return_counts=True)
    spreads = 10 + np.ceil(8 * np.sqrt(solo_races * shares))  # other numbers are too rare to matter
    terms = 2 * spreads * np.minimum(1 / shares, races) + 10_000
    if races < 2 or terms.sum() > _MOST_TERMS:
        return {}
    means: dict[str, float] = defaultdict(float)
    for share, count, spread in zip(shares, agents, spreads, strict=True):
        usual = int(solo_races * share)
        wins = np.arange(max(usual - spread, 0), min(usual + spread, solo_races) + 1)
        odds = count / scorer.n_agents * _binomial(wins, solo_races, share)
        expected = _rotation_given(wins, races, share, scorer)
        expected["cadence"] = _cadence_given(wins, races, share)
        for key, values in expected.items():
            means[key] += float(odds @ values)
    return dict(means)


def _binomial(wins: Floats, races: int, share: float) -> Floats:
    """Return the probabilities of consecutive numbers of wins, which must cover all likely ones."""
    ratios = (races - wins[:-1]) / wins[1:] * share / (1 - share)
    log_odds = np.append(0, np.cumsum(np.log(ratios)))
    odds = np.exp(log_odds - log_odds.max())
    return np.asarray(odds / odds.sum())


def _rotation_given(wins: Floats, races: int, share: float, scorer: Scorer) -> dict[str, Floats]:
    """Return an agent's expected scores of the RP family, for each number of its solo wins."""
    others = races - wins
    # It may have won neither of the first and the last race, or one of them, or both.
    ways = np.array([others * (others - 1), 2 * wins * others, wins * (wins - 1)])
    odds = ways / (races * (races - 1))
    won_first = np.array([[0], [1], [1]])
    won_last = np.array([[0], [0], [1]])
    waits = rotation.mean_wait(wins, won_first, won_last, races)
    rs = (odds * rotation.rotational_score(waits, share)).sum(axis=0)
    wpe = rotation.closeness(wins / races, share)
    return {
        "avg_wait": (odds * waits).sum(axis=0),
        "awe": (odds * rotation.closeness(waits, rotation.ideal_wait(share))).sum(axis=0),
        "rs": rs,
        "wpe": wpe,
        "rp": rotation.rotational_periodicity(rs, wpe, scorer.alpha, scorer.beta),
    }


def _cadence_given(wins: Floats, races: int, share: float) -> Floats:
    """Return an agent's expected cadence, for each number of its solo wins.

    Its wins cut the other races into gaps, which all have the same distribution.
    """
    (shortest,), (longest,) = ideal_cycles(np.array([share]))
    gaps = np.arange(min(longest, races))  # a longer one earns no more
    goes_on = np.maximum(1 - wins[:, None] / (races - gaps[:-1]), 0)
    at_least = np.cumprod(np.insert(goes_on, 0, 1, axis=1), axis=1)
    of_a_cycle = at_least @ np.diff(cycle_earnings(gaps + 1, shortest, longest), prepend=0)
    of_the_ends = at_least @ np.diff(end_earnings(gaps, gaps + 1, longest), prepend=0)
    return np.where(wins > 0, ((wins - 1) * of_a_cycle + of_the_ends) / races, 0.0)
