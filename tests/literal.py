"""The definitions of docs/scores.md, word for word and with no regard for speed."""

import math
from fractions import Fraction
from itertools import pairwise
from statistics import mean


def pay(k, n, payoff):
    if k == 1:
        return 1
    tie = {"ilf": 1 / n, "iqf": 1 / n**2, "rosenthal": 1 / k}[payoff]
    return 0 if k == n and payoff != "rosenthal" else tie


def waits(hits):
    """The waiting periods, from a string with x for a win and . for any other race."""
    stretches = [len(part) for part in hits.split("x")]
    if len(stretches) == 1:
        return stretches
    return stretches[1:-1] + [end for end in (stretches[0], stretches[-1]) if end]


def rotation(hits, share):
    wait, ideal, due = mean(waits(hits) or [0]), 1 / share - 1, share * len(hits)
    return {
        "avg_wait": wait,
        "rs": min(wait, ideal) / max(wait, ideal),
        "wpe": max(0, 1 - abs(hits.count("x") - due) / due),
        "awe": max(0, 1 - abs(wait - ideal) / ideal),
    }


def cadence(hits, share):
    at = [index for index, mark in enumerate(hits) if mark == "x"]
    if not at:
        return 0
    cycle = 1 / Fraction(share).limit_denominator(1000)
    low, high = math.floor(cycle), math.ceil(cycle)
    lengths = [after - before for before, after in pairwise(at)]
    earned = sum(length * min(1, length / low, high / length) for length in lengths)
    return (earned + min(at[0], high - 1) + min(len(hits) - at[-1], high)) / len(hits)


def window(races, n):
    f, t = len(set().union(*races)), sum(len(race) or 1 for race in races)
    solos = [race for race in races if len(race) == 1]
    return {
        "falt": f / t,
        "qfalt": (f / t) ** 2,
        "ealt": len(solos) * f / n**2,
        "qealt": (len(solos) * f / n**2) ** 2,
        "calt": sum((n - len(race)) * (f / t) ** 2 for race in races if race) / (n * (n - 1)),
        "aalt": sum(solos.count({agent}) == 1 for agent in range(n)) / t,
    }


def agent_scores(races, agent, share, alpha, beta):
    won = "".join("x" if race == {agent} else "." for race in races)
    reached = "".join("x" if agent in race else "." for race in races)
    s = rotation(won, share) | {f"{k}_reach": v for k, v in rotation(reached, share).items()}
    for key, rs, wpe in [
        ("", "", ""),
        ("_reach",) * 3,
        ("_mxae", "_reach", ""),
        ("_mxax", "", "_reach"),
    ]:
        s["rp" + key] = (alpha * s["rs" + rs] + beta * s["wpe" + wpe]) / (alpha + beta)
    return s | {"cadence": cadence(won, share), "max_wait": max(waits(won), default=0)}


def scores(races, n, payoff="ilf", weights=None, alpha=1, beta=1):
    """`races` is a list of sets of seats."""
    shares = weights or [1 / n] * n
    own = [agent_scores(races, agent, shares[agent], alpha, beta) for agent in range(n)]
    s = {key: mean(each[key] for each in own) for key in own[0]}
    paid = [sum(pay(len(race), n, payoff) for race in races if a in race) for a in range(n)]
    wins = [races.count({agent}) for agent in range(n)]
    windows = [window(races[start : start + n], n) for start in range(len(races) - n + 1)]
    for key in window([{0}] * n, n):
        s[key] = mean(each[key] for each in windows) if windows else math.nan
    return s | {
        "races": len(races),
        "solo_rate": mean(len(race) == 1 for race in races),
        "tie_rate": mean(len(race) > 1 for race in races),
        "empty_rate": mean(not race for race in races),
        "efficiency": sum(paid) / len(races),
        "reward_fairness": sum(paid) / (n * max(paid)) if any(paid) else 0,
        "reward_min_max": min(paid) / max(paid) if any(paid) else 0,
        "jain": sum(wins) ** 2 / (n * sum(k**2 for k in wins)) if any(wins) else 0,
        "max_wait": max(each["max_wait"] for each in own),
        "alt_ratio": s["calt"] ** 0.5,
        "pa_equivalent_agents": n * s["calt"] ** 0.5,
    }
