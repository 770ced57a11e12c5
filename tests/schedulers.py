"""Well-known schedulers, and the service scores as their definitions read."""

import math
import random
from fractions import Fraction
from itertools import groupby
from statistics import fmean

import numpy as np


def dues(units, askers, weights):
    """Hand out a whole seat to the heaviest for as long as its part would be more."""
    due = {}
    rest = sorted(askers, key=lambda agent: -weights[agent])
    while rest and units * weights[rest[0]] > sum(weights[agent] for agent in rest):
        due[rest.pop(0)] = 1
        units -= 1
    return due | {a: units * weights[a] / sum(weights[other] for other in rest) for a in rest}


def literal_service(steps, n, capacity, weights=None, merge_repeats=False, rewards=None):
    """Each step is (winners, those who wanted it, whether an episode ends with it)."""
    wanted = [won | asked for won, asked, _ in steps]
    served = [won if len(won) <= capacity else set() for won, _, _ in steps]
    waiting = [asked - got for asked, got in zip(wanted, served, strict=True)]
    holders = [set()] + [
        got if merge_repeats and not step[2] else set()
        for got, step in zip(served, steps, strict=True)
    ]
    starters = [got - before for got, before in zip(served, holders, strict=False)]

    parts = [Fraction(weight).limit_denominator(10**6) for weight in weights or [1] * n]

    def was_passed(agent, by, now):
        turns = 0
        for earlier in range(now - 1, -1, -1):
            if agent not in waiting[earlier]:
                break
            turns += by in starters[earlier]
        return turns >= parts[by] / parts[agent]

    contests = [
        (was_passed(winner, loser, now), float(sum(parts) / (n * parts[winner])))
        for now in range(len(steps))
        for winner in starters[now]
        for loser in waiting[now] - holders[now]
        if was_passed(winner, loser, now) or was_passed(loser, winner, now)
    ]
    shares, delays, longest = [], [], 0 if steps else math.nan
    each_steps_dues = [
        dues(len(s), w, weights or [1] * n) for s, w in zip(served, wanted, strict=True)
    ]
    for agent in range(n):
        if due := sum(step.get(agent, 0) for step in each_steps_dues):
            shares.append(min(1, sum(agent in got for got in served) / due))
        waits = [len(list(run)) for is_wait, run in groupby(agent in w for w in waiting) if is_wait]
        at_once = [
            agent in now - before for now, before in zip(starters, [set(), *waiting], strict=False)
        ]
        if requests := len(waits) + sum(at_once):
            delays.append(sum(waits) / requests)
        longest = max([longest, *waits])
    usable = sum(min(capacity, len(asked)) for asked in wanted)
    return {
        "utilization": sum(map(len, served)) / usable if usable else math.nan,
        "fair_share": fmean(shares) if shares else math.nan,
        "min_fair_share": min(shares, default=math.nan),
        "in_turn": fmean(*zip(*contests, strict=True)) if contests else math.nan,
        "delay": fmean(delays) if delays else math.nan,
        "max_delay": longest,
        **({"mean_reward": fmean(rewards)} if rewards else {}),
    }


def schedule(rule, rates, capacity=1, length=2000, seed=0, holds=None, weights=None):
    """(steps, n) winners and askers. Requests come at these rates, and wait until they are served.

    `holds` gives the steps that a request of an agent takes, from the generator.
    """
    rng = random.Random(seed)
    n = len(rates)
    won, wanted = np.zeros((2, length, n), bool)
    waiting, busy, last = set(), {}, -1
    for now in range(length):
        waiting |= {a for a in range(n) if a not in busy and rng.random() < rates[a]}
        keys = {
            "round robin": lambda a: (a - last - 1) % n,  # noqa: B023
            "priority": lambda a: a,
            "lottery": lambda a: rng.expovariate(weights[a] if weights else 1),
        }
        for last in sorted(sorted(waiting), key=keys[rule])[: capacity - len(busy)]:
            waiting.remove(last)
            busy[last] = holds(last, rng) if holds else 1
        won[now, list(busy)] = True
        wanted[now, [*busy, *waiting]] = True
        busy = {agent: left - 1 for agent, left in busy.items() if left > 1}
    return won, wanted


def literal_shares(steps, n, capacity, weights=None):
    """Each step is (winners, those who wanted it, each agent's amount). Returns two lists."""
    weights = weights or [1] * n
    served = [(won, won | asked, amounts) for won, asked, amounts in steps if len(won) <= capacity]
    received = [sum(amounts[a] for won, _, amounts in served if a in won) for a in range(n)]
    due = [
        sum(
            sum(amounts[w] for w in won) * weights[agent] / sum(weights[a] for a in asked)
            for won, asked, amounts in served
            if agent in asked
        )
        for agent in range(n)
    ]
    return received, due
