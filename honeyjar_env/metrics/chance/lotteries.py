"""Chance outside our game: the scores of lotteries with the same number of winners in each race."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import Bools, Floats, Ints
from honeyjar_env.base.jit import maybe_compile
from honeyjar_env.base.seeds import Stream, Streams, next_uniform, stream, stream_states
from honeyjar_env.metrics.chance.exact import finite_lottery, lottery
from honeyjar_env.metrics.keys import score_values
from honeyjar_env.metrics.races import Indices, Races
from honeyjar_env.metrics.scorer import Scorer
from honeyjar_env.metrics.scores import ALT_KEYS, KEYS, Scores
from honeyjar_env.metrics.steps import RACE, StepBatch
from honeyjar_env.metrics.storage.matches import Matches

_ARRIVALS = 400_000  # over all lotteries of one game: the means are then good to about 0.001
_SHARED_ARRIVALS = 200_000  # over those of many games, and good to about 0.002
_MOST_DRAWS = 200  # of a short series, each draw holds several lotteries
_MOST_LOTTERIES = 4000
_LONG_RUN = 10_000  # ideal cycles, after which the two ends of a series no longer show
_MOST_STRATA = 50
_SETTLED = 100  # ideal cycles, after which the ALT scores are nearer to the long run than to a draw


class _Draw(NamedTuple):
    """Some lotteries whose races have as many winners as those of one scored game."""

    sizes: Indices  # of each lottery's races
    handover_rate: float | None  # None unless repeats were merged
    lotteries: int


def lottery_baseline(
    counts: Ints | Sequence[int], scorer: Scorer, handovers: int = 0, keys: Sequence[str] = KEYS
) -> Scores:
    """Estimate the mean scores of weighted lotteries in which `counts[k]` races have k winners.

    `handovers` is the number of races that cannot repeat the winners of the previous race. The
    lotteries are seeded, and are drawn only for `keys` that have no exact value.
    """
    counts = np.asarray(counts)
    if not counts.any():
        return Scores({})
    if _is_long_run(counts, handovers, scorer):
        return lottery(counts, scorer)
    exact = {} if handovers else _exact_scores(counts, scorer, keys)
    if exact.keys() >= set(keys):
        return Scores(exact)
    return Scores(_drawn(tuple(counts.tolist()), scorer, int(handovers)) | exact)


def _exact_scores(counts: Ints, scorer: Scorer, keys: Sequence[str]) -> dict[str, float]:
    """Return the scores of an unmerged lottery that need no draws."""
    races = int(counts.sum())
    exact = finite_lottery(races, int(counts[1]), scorer)
    is_settled = scorer.equal_shares and races >= _SETTLED * scorer.n_agents
    if is_settled and not set(keys).isdisjoint(ALT_KEYS):
        long_run = lottery(counts, scorer)
        exact |= {key: long_run[key] for key in ALT_KEYS if not math.isnan(long_run[key])}
    return exact


@functools.lru_cache(maxsize=8)  # a full window often has the same counts at every reading
def _drawn(sizes: tuple[int, ...], scorer: Scorer, handovers: int) -> dict[str, float]:
    """Return the defined mean scores of lotteries in which `sizes[k]` races have k winners."""
    counts = np.array(sizes)
    random = stream(0, Stream.LOTTERIES)
    lotteries = int(np.clip(_ARRIVALS // _work(counts), 1, _MOST_LOTTERIES))
    n_draws = min(lotteries, _MOST_DRAWS)
    draws = [_draw_like(counts, handovers, lotteries // n_draws, scorer, random)] * n_draws
    values = _score_draws(draws, scorer, KEYS, random)
    means = _means(KEYS, values, np.ones(values.shape[1]))
    return {key: mean for key, mean in means.items() if not math.isnan(mean)}


def mean_lottery_baseline(
    counts: Ints, handovers: Ints, scorer: Scorer, keys: tuple[str, ...] = KEYS
) -> Scores:
    """Average `lottery_baseline` over games, given their counts of the shape (games, n + 1).

    A stratified sample represents all the games, so this costs about as much as one game does.
    """
    if len(counts) == 1:
        return lottery_baseline(counts[0], scorer, handovers[0], keys)
    has_begun = counts.any(axis=1)
    if not has_begun.any():
        return Scores({})
    counts = counts[has_begun]
    handovers = handovers[has_begun]
    random = stream(0, Stream.LOTTERIES)
    affordable = int(np.clip(_SHARED_ARRIVALS // _work(counts).mean(), 1, _MOST_LOTTERIES))
    sample = _stratified_sample(counts, handovers, min(affordable, _MOST_DRAWS))
    lotteries = max(affordable // len(sample), 1)

    exact_values = []
    exact_weights = []
    draws = []
    draw_weights = []
    for game, weight in sample.items():
        if _is_long_run(counts[game], handovers[game], scorer):
            scores = lottery(counts[game], scorer)
            exact_values.append([scores[key] for key in keys])
            exact_weights.append(weight)
        else:
            draws.append(_draw_like(counts[game], handovers[game], lotteries, scorer, random))
            draw_weights += [weight / lotteries] * lotteries
    values = np.column_stack([_score_draws(draws, scorer, keys, random), *exact_values])
    return _means(keys, values, np.array(draw_weights + exact_weights))


def _stratified_sample(counts: Ints, handovers: Ints, size: int) -> dict[int, float]:
    """Sample about `size` games from all strata, and map each to how many it represents."""
    strata = _strata(counts, handovers)
    by_solo_wins = np.argsort(counts[:, 1], kind="stable")
    sample: dict[int, float] = {}
    for stratum in range(strata.max() + 1):
        games = by_solo_wins[strata[by_solo_wins] == stratum]
        taken = min(math.ceil(size * len(games) / len(counts)), len(games))
        evenly_spread = (2 * np.arange(taken) + 1) * len(games) // (2 * taken)
        sample |= dict.fromkeys(games[evenly_spread].tolist(), len(games) / taken)
    return sample


def _strata(counts: Ints, handovers: Ints) -> Ints:
    """Label the games, so that those with similar lengths, ties and handovers share a label."""
    n = counts.shape[1] - 1
    races = counts.sum(axis=1)
    arrivals = counts @ np.arange(n + 1)
    rates = np.array([counts[:, 0], counts[:, 1], arrivals / n, handovers]) / races
    traits = np.vstack([rates, np.log10(races)])
    has_span = races >= n  # else the ALT scores are not defined
    width = 0.025
    while True:
        cells = np.vstack([traits // width, has_span])
        order = np.lexsort(cells)
        is_new = np.diff(cells[:, order]).any(axis=0)
        if is_new.sum() < _MOST_STRATA:
            strata = np.zeros(len(counts), np.int64)
            strata[order[1:]] = np.cumsum(is_new)
            return strata
        width *= 2


def _is_long_run(counts: Ints, handovers: int, scorer: Scorer) -> bool:
    is_long = counts.sum() >= _LONG_RUN * scorer.n_agents
    return bool(is_long and scorer.equal_shares and not handovers)


def _work(counts: Ints) -> Ints:
    """Return the cost of one lottery, measured in arrivals."""
    n = counts.shape[-1] - 1
    work: Ints = counts @ np.maximum(np.arange(n + 1), 1) + n
    return work


def _draw_like(
    counts: Ints, handovers: int, lotteries: int, scorer: Scorer, random: np.random.Generator
) -> _Draw:
    """Describe lotteries with one game's numbers of ties, in fewer races if it is very long."""
    rate = handover_rate(counts, handovers) if handovers else None
    races = counts.sum()
    longest = max(_ARRIVALS, int(min(100 / scorer.shares.min(), 10 * _ARRIVALS)))
    if races > longest:
        counts = random.multinomial(longest, counts / races)
    return _Draw(np.arange(len(counts), dtype=np.uint32).repeat(counts), rate, lotteries)


def _score_draws(
    draws: list[_Draw], scorer: Scorer, keys: tuple[str, ...], random: np.random.Generator
) -> Floats:
    """Play and score all the lotteries together, and return a (keys, lotteries) array."""
    total = sum(lotteries for _, _, lotteries in draws)
    matches = Matches(scorer, total)
    first = 0
    for sizes, rate, lotteries in draws:
        orders = random.permuted(sizes[None].repeat(lotteries, axis=0), axis=1)
        games = slice(first, first + lotteries)
        first += lotteries
        if rate is None:
            pieces = draw(orders.ravel(), scorer.shares, random)
        else:
            pieces = iter([draw_turns(orders, scorer.shares, rate, random)])
        for races in [Races.joined(pieces)] if lotteries > 1 else pieces:
            kinds = np.full((len(races.sizes) // lotteries, lotteries), RACE, np.uint8)
            matches.add(StepBatch(races, kinds, np.zeros(kinds.shape, np.uint8)), games)
    return score_values(matches.counts(np.arange(total)), keys)


def _means(keys: tuple[str, ...], values: Floats, weights: Floats) -> Scores:
    """Average each row of `values` where it is defined, leaving out `races` and `max_wait`."""
    means = {}
    for key, row in zip(keys, values, strict=True):
        is_defined = ~np.isnan(row)
        if is_defined.any() and key not in ("races", "max_wait"):
            total = math.fsum((row * weights)[is_defined].tolist())
            means[key] = total / math.fsum(weights[is_defined].tolist())
    return Scores(means)


def draw(sizes: Indices, shares: Floats, random: np.random.Generator) -> Iterator[Races]:
    """Yield races of the given sizes, with winners drawn by their shares without replacement."""
    largest = int(sizes.max(initial=1))
    step = max(_ARRIVALS // largest, 1)
    edges = shares[:-1].cumsum()
    taken = np.zeros(len(shares), bool)
    for start in range(0, len(sizes), step):
        piece = sizes[start : start + step]
        draws = random.random((2, int(piece.sum())))
        agents = edges.searchsorted(draws[0], "right").astype(np.uint32)
        if largest > 1:
            maybe_compile(_redraw_repeats, len(agents))(piece, agents, shares, draws[1], taken)
        yield Races(piece, agents)


def _redraw_repeats(
    sizes: Indices, agents: Indices, shares: Floats, draws: Floats, taken: Bools
) -> None:
    """Redraw any agent that was drawn twice for the same race."""
    end = 0
    for size in sizes:
        start = end
        end = end + int(size)
        left = 1.0
        for entry in range(start, end):
            if size == len(shares):
                agents[entry] = entry - start
            elif taken[agents[entry]]:
                target = draws[entry] * left
                for agent in range(len(shares)):
                    if not taken[agent]:
                        agents[entry] = agent
                        target = target - shares[agent]
                        if target < 0:
                            break
            taken[agents[entry]] = True
            left = left - shares[agents[entry]]
        for entry in range(start, end):
            taken[agents[entry]] = False


_MOST_TRIES = 20  # only ties of everyone may be left, and those must repeat
_FITTING_STEPS = 200


def handover_rate(counts: Ints | Sequence[int], handovers: int) -> float:
    """Return how often a turn directly follows the previous one, with no idle step between."""
    races = int(np.sum(counts))
    won = races - int(counts[0])
    neighbours = won * (won - 1) / max(races, 1)  # in a random order
    return min(handovers / neighbours, 1.0) if neighbours else 0.0


def draw_turns(orders: Indices, shares: Floats, rate: float, random: np.random.Generator) -> Races:
    """Draw one lottery for each row of `orders`, which holds the sizes of its races.

    A draw follows a gap, or else the turn before it. If it then repeats that turn's winners it
    only prolongs the turn, and there is another draw. `rate` is that of the handovers.
    """
    sizes = np.array(orders, np.uint32)
    agents = np.empty(int(sizes.sum()), np.uint32)
    streams = stream_states(random.spawn(1))
    marks = np.zeros((2, len(shares)), bool)
    no_gap = _odds_of_no_gap(rate, _odds_of_a_repeat(sizes[0], shares))
    with np.errstate(over="ignore"):  # the generator's words wrap around
        fill = maybe_compile(_fill_turns, 10 * len(agents))
        fill(sizes, agents, np.cumsum(shares), shares, no_gap, streams, marks[0], marks[1])
    return Races(sizes.ravel(), agents)


def odds_behind(turns: Ints, rate: float) -> Floats:
    """Find the shares with which a merged lottery gives each agent about this many turns.

    They differ, since an agent cannot follow itself, however likely it is to be drawn.
    """
    wanted = (turns + 0.01) / (turns + 0.01).sum()
    odds: Floats = wanted.copy()
    for _ in range(_FITTING_STEPS):
        no_gap = _odds_of_no_gap(rate, float(odds @ odds))
        new_turns = odds * (1 - no_gap * odds)  # a draw is one unless it repeats with no gap
        odds = odds * np.sqrt(wanted * new_turns.sum() / new_turns)
        odds = np.maximum(odds / odds.sum(), 1e-9)
        odds /= odds.sum()
    return odds


def _odds_of_a_repeat(sizes: Indices, shares: Floats) -> float:
    """Return the probability that two draws have the same winners.

    Ties are treated as if the shares were equal.
    """
    odds = 0.0
    for size, races in zip(*np.unique(sizes[sizes > 0], return_counts=True), strict=True):
        if_both_have_it = shares @ shares if size == 1 else 1 / math.comb(len(shares), size)
        odds += (races / np.count_nonzero(sizes)) ** 2 * if_both_have_it
    return float(odds)


def _odds_of_no_gap(rate: float, repeat: float) -> float:
    """Solve rate = q (1 − repeat) / (1 − q repeat) for q, the probability of no gap."""
    return rate / (1 - repeat + rate * repeat) if rate else 0.0


def _fill_turns(
    orders: Indices,
    agents: Indices,
    edges: Floats,
    shares: Floats,
    no_gap: float,
    streams: Streams,
    is_holder: Bools,
    is_drawn: Bools,
) -> None:
    """Fill `agents` with the winners of each lottery, redrawing repeats of the holders."""
    start = 0
    for sizes in orders:
        held: Any = 0  # how many won the race before
        for race in range(len(sizes)):
            for attempt in range(_MOST_TRIES + 1):
                is_handover = held > 0 and next_uniform(streams, 0) < no_gap
                if attempt > 0:  # its size is drawn again too, from those that are left
                    other = race + int(next_uniform(streams, 0) * (len(sizes) - race))
                    size = sizes[other]
                    sizes[other] = sizes[race]
                    sizes[race] = size
                winners = agents[start : start + np.int64(sizes[race])]
                # A sole holder may be drawn almost always, so in the end it is left out.
                is_barred = attempt == _MOST_TRIES and is_handover and held == len(winners) == 1
                barred: Any = np.int64(agents[start - 1]) if is_barred else -1
                _draw_winners(winners, edges, shares, barred, streams, is_drawn)
                if not (is_handover and _are_the_holders(winners, held, is_holder)):
                    break
            for entry in range(start - held, start):
                is_holder[agents[entry]] = False
            held = np.int64(sizes[race])
            for entry in range(start, start + held):
                is_holder[agents[entry]] = True
            start += held
        for entry in range(start - held, start):
            is_holder[agents[entry]] = False


def _are_the_holders(winners: Indices, held: int, is_holder: Bools) -> bool:
    common = 0
    for agent in winners:
        common += 1 if is_holder[agent] else 0
    return common == held and len(winners) == held


def _draw_winners(
    winners: Indices, edges: Floats, shares: Floats, barred: int, streams: Streams, is_drawn: Bools
) -> None:
    """Fill `winners` with agents drawn by their shares, without replacement."""
    left = 1.0
    if barred >= 0:
        is_drawn[barred] = True
        left -= shares[barred]
    for place in range(len(winners)):
        agent = _first_above(edges, next_uniform(streams, 0))
        if is_drawn[agent]:
            target = next_uniform(streams, 0) * left
            for other in range(len(shares)):
                if not is_drawn[other]:
                    agent = other
                    target -= shares[other]
                    if target < 0:
                        break
        winners[place] = agent
        is_drawn[agent] = True
        left -= shares[agent]
    for agent in winners:
        is_drawn[agent] = False
    if barred >= 0:
        is_drawn[barred] = False


def _first_above(edges: Floats, value: float) -> int:
    low = 0
    high = len(edges) - 1
    while low < high:
        middle = (low + high) // 2
        if edges[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
