"""The findings that `explain` can report with a capacity. docs/verdicts.md states the rules."""

from collections.abc import Iterator

import numpy as np

from honeyjar_env.analysis.findings import GOOD, OFTEN, Finding, name_in_a_sentence, p_text
from honeyjar_env.analysis.service_tests import OrderTest, amount_test, share_test
from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.errors import listing
from honeyjar_env.metrics.series import ServiceSeries
from honeyjar_env.metrics.service import MAX_WEIGHT_RATIO
from honeyjar_env.metrics.storage.service_counts import ServiceCounts

_LEVEL = 0.01  # for each direction of the order, and for the shares of all agents together
_SOME = 0.05  # of in_turn, above or below a lottery's
_FEWEST_CONTESTS = 10
# In a lottery a keen agent often follows itself, and merging makes one long turn of that. So short
# turns count against a lottery only if they cost more than this explains.
_CUT_SHORT = 0.6  # of fair_share
_TOO_MUCH = 1.5  # an agent's served / due, over that of all the others
_KEEN = 0.9  # of the steps in which the keenest agent asked
_FOR_EVER = 0.9  # of the steps
_FEWEST_STEPS = 100  # before anything counts as a monopoly
_SHORTEST_EPISODE = 20  # steps, in which a monopoly is looked for


class _Evidence:
    """The counts and tests behind a verdict, from one match or from all its finished episodes.

    The order and the waste are judged from the steps at hand, which may be only a window. The
    shares are judged from the counts of the whole match.
    """

    def __init__(self, series: ServiceSeries, n_games: int) -> None:
        self.names = list(map(name_in_a_sentence, series.agents))
        self.rules = series.rules
        self.order = OrderTest(series.rules)
        self.episodes = 0
        self.monopolies = np.zeros(len(series.agents), int)  # the episodes that each agent had
        self.episodes_with_a_monopoly = 0
        for episode in series.episodes() if series.episodes else [series]:
            has_monopoly = _has_monopoly(self.order.add(episode))
            self.episodes += 1
            self.monopolies += has_monopoly
            self.episodes_with_a_monopoly += bool(has_monopoly.any())

        self.scores = self.order.counts.scores(series.agents)
        p_in_turn, p_out_of_turn = self.order.p_values()
        self.p_in_turn = p_in_turn
        self.p_out_of_turn = p_out_of_turn = min(p_out_of_turn * n_games, 1.0)
        self.is_ordered = p_in_turn <= _LEVEL and self.scores.in_turn >= 0.5 + _SOME
        self.is_skewed = p_out_of_turn <= _LEVEL and self.scores.in_turn <= 0.5 - _SOME

        whole = series.whole_counts or self.order.counts
        self.steps = int(whole.games["steps"][0])
        self.agents = whole.agents[0]
        self.whole_scores = whole.scores(series.agents)
        self.fair_shares = self.whole_scores.column("fair_share")
        self.shares = share_test(whole, series.rules, n_games)
        self.p_amounts = None
        if series.rules.has_amounts:
            self.p_amounts = amount_test(whole, not (self.is_ordered or self.is_skewed), n_games)

    def proof(self, p_values: Floats) -> str:
        worst = p_values.max()
        return p_text(worst) if worst <= _LEVEL else "the order rules out a lottery"

    def is_no_luck(self, p_values: Floats) -> Bools:
        """Mark the agents whose shares a lottery cannot explain."""
        return (p_values <= _LEVEL) | self.is_ordered | self.is_skewed


def diagnose_service(series: ServiceSeries, n_games: int = 1) -> Iterator[Finding]:
    """Yield every finding that applies, with the most important first.

    If this is one of `n_games` that are judged, a fault needs that much more evidence.
    """
    evidence = _Evidence(series, n_games)
    scores = evidence.scores
    contests = round(scores.contests)
    order = f"in_turn is {scores.in_turn:.2f} over {contests:,} contests, and 0.50 in a lottery"
    fair_share = f"fair_share is {evidence.whole_scores.fair_share:.2f}"

    waste = list(_waste(evidence))
    if evidence.p_amounts is None:
        unfair = list(_monopoly(evidence)) or [*_less_than_due(evidence), *_more_than_due(evidence)]
    else:
        unfair = [*_monopoly(evidence), *_smaller_amounts(evidence, evidence.p_amounts)]
    if evidence.is_skewed:
        proof = f"{order} ({p_text(evidence.p_out_of_turn)})"
        unfair.append(Finding("passed over", f"{proof}. Most often: {_passed_over(evidence)}."))
    yield from [*waste, *unfair] if scores.utilization < 0.5 else [*unfair, *waste]

    proof = f"{order} ({p_text(evidence.p_in_turn)})"
    if evidence.is_ordered and scores.in_turn >= GOOD and not unfair:
        yield Finding("turn-taking", f"{proof}, and {fair_share}.")
    elif evidence.is_ordered and scores.in_turn >= GOOD:
        yield Finding("in turn, with unequal shares", f"{proof}.")
    elif evidence.is_ordered:
        yield Finding("some order", f"{proof}: short of {GOOD}.")
    elif unfair or scores.utilization < 0.5:
        return
    elif not scores.contests:
        reason = "no agent who had been passed over ever had a rival for the next turn"
        if not series.rules.starts_kept:
            reason = f"one weight is over {MAX_WEIGHT_RATIO:,} times another"
        yield Finding("no order to judge", f"{reason}; {fair_share}.")
    elif contests < _FEWEST_CONTESTS or abs(scores.in_turn - 0.5) > GOOD - 0.5:
        yield Finding("too few steps", f"{order}, but luck can explain that.")
    else:
        yield Finding("no order", f"{order}; {fair_share}.")


def _waste(evidence: _Evidence) -> Iterator[Finding]:
    """Yield the findings on capacity that was wanted but not used."""
    counts = evidence.order.counts
    game = counts.games[0]
    utilization = evidence.scores.utilization
    used = f"utilization is {utilization:.2f}"
    if not 1 - utilization >= OFTEN:
        return
    # A collision wastes the whole capacity; it causes at most that much of the loss.
    lost = game.usable - counts.agents["served"].sum()
    in_collisions = game.collisions * evidence.rules.capacity
    if in_collisions >= lost / 3:
        yield Finding(
            "collisions",
            f"{game.collisions / game.steps:.0%} of the steps have more winners than the capacity; "
            f"{used}. If your env has several channels, let winners name only the agents who "
            "succeeded, or their successes count as collisions too.",
        )
    if lost - in_collisions >= lost / 3:
        yield Finding("idle while agents wait", f"capacity that agents want is unused; {used}.")


def _has_monopoly(episode: ServiceCounts) -> Bools:
    """Mark the agents who held the resource for nearly all of an episode, at others' expense."""
    steps = episode.games["steps"][0]
    served = episode.agents[0]["served"]
    due = episode.agents[0]["due"]
    others_go_short = (served < GOOD * due).any()
    is_held_throughout = (served >= _FOR_EVER * steps) & (GOOD * served > due)
    return np.asarray(is_held_throughout & others_go_short & (steps >= _SHORTEST_EPISODE))


def _monopoly(evidence: _Evidence) -> Iterator[Finding]:
    """Yield a finding if one turn fills the match, or if most episodes have a monopoly."""
    if evidence.episodes > 1:
        is_usual = 2 * evidence.episodes_with_a_monopoly > evidence.episodes
        if is_usual and evidence.steps >= _FEWEST_STEPS:
            seats = sorted(
                np.flatnonzero(evidence.monopolies).tolist(), key=evidence.monopolies.item
            )
            holders = (f"{evidence.names[s]} in {evidence.monopolies[s]:,}" for s in seats[::-1])
            yield Finding(
                "monopoly",
                f"in {evidence.episodes_with_a_monopoly:,} of {evidence.episodes:,} episodes, an "
                f"agent is served in at least {_FOR_EVER:.0%} of the steps while others wait: "
                f"{listing(holders, 5)}.",
            )
        return
    longest_turn = evidence.shares.longest_turn
    keepers = np.flatnonzero(longest_turn >= _FOR_EVER * max(evidence.steps, _FEWEST_STEPS))
    is_short = evidence.fair_shares < GOOD
    if len(keepers) and is_short.any():
        names = listing((evidence.names[seat] for seat in keepers.tolist()), 5)
        turn = f"one turn of {names} lasts {longest_turn.max():,} of {evidence.steps:,} steps."
        yield Finding("monopoly", f"{turn} Others wait: {_shares(evidence, is_short)}.")


def _less_than_due(evidence: _Evidence) -> Iterator[Finding]:
    """Yield a finding on the agents who are served much less than they are due."""
    agents = evidence.agents
    test = evidence.shares
    is_short = (evidence.fair_shares < GOOD) & (agents["due"] - agents["served"] > test.usual_turn)

    # Round robin gives a busy agent less than its due, but no less than anyone else.
    per_weight = agents["served"] / evidence.rules.weights
    has_no_contest = evidence.rules.starts_kept > 0 and not evidence.whole_scores.contests
    if evidence.whole_scores.in_turn >= GOOD or has_no_contest:
        is_short &= per_weight < GOOD * per_weight.max()

    p_values = np.minimum(test.p_few, np.where(evidence.fair_shares < _CUT_SHORT, test.p_short, 1))
    is_short &= evidence.is_no_luck(p_values)
    if is_short.any():
        shares = f"the fair_share of {_shares(evidence, is_short)}"
        yield Finding("less than their due", f"{shares} ({evidence.proof(p_values[is_short])}).")


def _smaller_amounts(evidence: _Evidence, p_values: Floats) -> Iterator[Finding]:
    """Yield a finding on the agents who receive much less than the amount that they are due."""
    is_short = (evidence.fair_shares < GOOD) & (p_values <= _LEVEL)
    if is_short.any():
        seats = sorted(np.flatnonzero(is_short).tolist(), key=evidence.fair_shares.__getitem__)
        scores = map(evidence.whole_scores.of_seat, seats[:5])
        each = (
            f"{evidence.names[seat]} received {_amount(agent.received)} of {_amount(agent.due)} "
            f"(fair_share {agent.fair_share:.2f})"
            for seat, agent in zip(seats, scores, strict=False)
        )
        others = f", and {len(seats) - 5:,} more are short" if len(seats) > 5 else ""
        proof = p_text(p_values[is_short].max())
        yield Finding("less than their due", f"by amount, {listing(each)}{others} ({proof}).")


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if 1000 <= amount < 1e15 else f"{amount:.4g}"


def _more_than_due(evidence: _Evidence) -> Iterator[Finding]:
    """Yield a finding on the agents who take far more than the others, within a good order.

    Such an agent takes a little from each of many, so that no `fair_share` need be low. An agent
    who seldom asks is left out, because any fair order serves it at once.
    """
    served = evidence.agents["served"]
    due = evidence.agents["due"]
    wanted = evidence.agents["wanted"]
    others_served = served.sum() - served
    others_due = due.sum() - due
    is_greedy = served - due > evidence.shares.usual_turn
    is_greedy &= served * others_due > _TOO_MUCH * others_served * due
    is_greedy &= wanted >= _KEEN * wanted.max()
    is_greedy &= evidence.whole_scores.in_turn > 0.5 + _SOME

    p_values = evidence.shares.p_many
    is_greedy &= evidence.is_no_luck(p_values)
    if is_greedy.any():
        times = {seat: served[seat] / due[seat] for seat in np.flatnonzero(is_greedy).tolist()}
        seats = sorted(times, key=times.__getitem__, reverse=True)
        each = (
            f"{evidence.names[seat]} is served {times[seat]:.1f} times its due" for seat in seats
        )
        proof = evidence.proof(p_values[is_greedy])
        yield Finding("more than their due", f"{listing(each, 5)} ({proof}).")


def _shares(evidence: _Evidence, chosen: Bools) -> str:
    shares = evidence.fair_shares
    seats = sorted(np.flatnonzero(chosen).tolist(), key=shares.__getitem__)
    return listing((f"{evidence.names[seat]} is {shares[seat]:.2f}" for seat in seats), 5)


def _passed_over(evidence: _Evidence) -> str:
    shares = evidence.fair_shares
    lost = evidence.order.passed_over
    often = np.flatnonzero(lost >= lost.max() / 2)
    seats = often[np.argsort(-lost[often], kind="stable")].tolist()
    return listing((f"{evidence.names[seat]} (fair_share {shares[seat]:.2f})" for seat in seats), 5)
