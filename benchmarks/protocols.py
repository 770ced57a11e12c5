"""How many races the protocols need until Perfect Alternation, in the real env.

python benchmarks/protocols.py
"""

import time

import numpy as np

from honeyjar_env import parallel_env
from honeyjar_env.agents import play
from honeyjar_env.analysis.patterns import alternation_from
from honeyjar_env.metrics.series import Series

# policy, agents, races, seeds. A race's last 98 rounds would change nothing.
RUNS = [
    ("rota", 3, 100, 21),
    ("rota", 10, 100, 21),
    ("rota", 100, 300, 21),
    ("rota", 1000, 2100, 5),
    ("splitting_ring", 10, 200, 21),
    ("splitting_ring", 100, 800, 21),
    ("splitting_ring", 1000, 5300, 3),
    ("slot_learning", 10, 2000, 21),
    ("slot_learning", 100, 40_000, 7),
]

for policy, n, races, seeds in RUNS:
    began = time.perf_counter()
    tables = (play(parallel_env(n, max_rounds=2), policy, races, seed) for seed in range(seeds))
    starts = np.nan_to_num([alternation_from(Series.of(table)) for table in tables], nan=np.inf)
    each = (time.perf_counter() - began) / seeds / races * 1e6
    print(
        f"{policy}, n = {n:,}: median {np.median(starts):,.0f} of {seeds} seeds, from "
        f"{starts.min():,.0f} to {starts.max():,.0f}; {each:,.0f} µs a race",
        flush=True,
    )
