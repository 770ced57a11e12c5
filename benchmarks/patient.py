"""What the patient learners show, and their controls. It takes about ten minutes.

python benchmarks/patient.py

Each figure is of frozen policies in a new match: the mean over the seeds, with their range.
"""

import time

import numpy as np

from honeyjar_env.agents import PatientQLearner, train_patient
from honeyjar_env.agents.tabular import patient
from honeyjar_env.base.jit import compiled
from honeyjar_env.experiments import evaluate, exploitability

SEEDS = range(1000, 1020)
MANY_SEEDS = range(500)
SIZES = (2, 3, 5)  # the leaderboard has ten agents


def show(name: str, values: list[float]) -> None:
    print(f"{name}: {np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})", flush=True)


def calt(team: object, seed: int, scenario: str = "fresh", **options: object) -> float:
    result = evaluate(team, [seed], scenarios=scenario, races=1000, workers=1, **options)
    return result.values("calt", scenario)[0]


def learn_from_shuffled_rewards(settings, values, draws, receivers, runs, payouts, start, races):
    """As `train_patient`, but what an agent earns is paid to a random one."""
    n = len(values)
    state = patient.NO_FLAG
    for index in range(len(draws)):
        if index % patient.MATCH_RACES == 0:
            state = patient.NO_FLAG
        epsilon = patient.epsilon_at(settings, start + index, races)
        count = 0
        following = state
        for seat in range(n):
            row = values[seat, state]
            runs[seat] = patient.choose(row[0], row[1], draws[index, seat], epsilon)
            count += runs[seat]
        for seat in range(n):
            if runs[seat] and count == 1:
                following = 1 + seat
        for seat in range(n):
            reward = payouts[count] * runs[receivers[index, seat]]
            best_next = max(values[seat, following, 0], values[seat, following, 1])
            target = patient.target_of(settings, True, runs[seat] > 0, reward, best_next)
            row = values[seat, state]
            row[runs[seat]] = patient.updated(settings, row[runs[seat]], target)
        state = following


def on_shuffled_rewards(n: int, seed: int) -> list[PatientQLearner]:
    random = np.random.default_rng(seed)
    payouts = train_patient(n, races=1).game.payouts
    values = np.full((n, n + 1, 2), payouts[1])
    races = patient.RACES_PER_AGENT * n
    for start in range(0, races, 10_000):
        draws = random.random((10_000, n))
        receivers = random.random((10_000, n)).argsort(axis=1)
        scratch = np.zeros(n, np.int64)
        learn = compiled(learn_from_shuffled_rewards)
        learn(patient.PatientSettings(), values, draws, receivers, scratch, payouts, start, races)
    return list(map(PatientQLearner.greedy, values))


train_patient(2, races=1)
start = time.perf_counter()
train_patient(10)
print(f"Ten agents train in {time.perf_counter() - start:.2f} s")

for n in SIZES:
    runs = [train_patient(n, seed=seed) for seed in SEEDS]
    show(f"n = {n}, patient", [calt(run, seed) for run, seed in zip(runs, SEEDS, strict=True)])
    orders = {run.tables.values[:, 1:].argmax(axis=2).tobytes() for run in runs}
    print(f"n = {n}: {len(orders)} different orders")
    show("  no cut", [calt(train_patient(n, seed=seed, cut=False), seed) for seed in SEEDS])
    still = {"rate_up": 0, "rate_down": 0, "races": 1}
    show("  learning off", [calt(train_patient(n, seed=seed, **still), seed) for seed in SEEDS])
    shuffled = (
        calt(on_shuffled_rewards(n, seed), seed, observation="last_winner") for seed in SEEDS
    )
    show("  shuffled rewards", list(shuffled))
    pays = (exploitability(run, 1, races=500, workers=1).pay for run in runs)
    show("  the best cheat", list(pays))

for gamma in (0.9, 0.95, 0.98, 0.99, 0.999):
    scores = [calt(train_patient(10, seed=seed, gamma=gamma), seed) for seed in MANY_SEEDS]
    print(f"n = 10, γ = {gamma}: {scores.count(1)} of {len(scores)} teams take perfect turns")

mixed = (train_patient(10, seed=seed, cut=[False] + [True] * 9) for seed in SEEDS)
show("shares of one with no cut", [10 * run.final_scores.of_seat(0).efficiency for run in mixed])
runs = [train_patient(10, seed=seed, payoff="rosenthal") for seed in SEEDS[:5]]
show("a cheat under rosenthal", [exploitability(run, 1, races=500, workers=1).pay for run in runs])
