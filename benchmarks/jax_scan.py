"""`jaxmarl_env` inside `lax.scan`, beside `vector_env`.

All agents see the same in these games, so it is measured keeping one copy of each observation, and
keeping a copy for every agent, as `vector_env` does.

python benchmarks/jax_scan.py
"""

import importlib.util
import sys
import timeit

import numpy as np

from honeyjar_env import vector_env

if not importlib.util.find_spec("jaxmarl"):
    print('jaxmarl_env is not measured: that needs pip install ".[jax]"')
    sys.exit()

import jax

from honeyjar_env.agents.jaxmarl import jaxmarl_env

GAMES = 1024
STEPS = 128


def compare(**options):
    env = jaxmarl_env(**options)
    actions = np.random.default_rng(0).integers(2, size=(STEPS, GAMES, env.num_agents))
    key = jax.random.key(0)

    def scan_keeping(agents):
        def step(state, moves):
            seen, state = jax.vmap(env.step, (None, 0, 0))(key, state, moves)[:2]
            return state, [seen[agent] for agent in agents]

        scan = jax.jit(lambda state, moves: jax.lax.scan(step, state, moves))
        return lambda: jax.block_until_ready(scan(start, by_agent))

    start = jax.vmap(env.reset)(jax.random.split(key, GAMES))[1]
    by_agent = {name: jax.device_put(actions[..., seat]) for seat, name in enumerate(env.agents)}

    games = vector_env(GAMES, **options)
    games.reset()
    by_slot = actions.reshape(STEPS, -1)
    runs = {
        "one copy": scan_keeping(env.agents[:1]),
        "every copy": scan_keeping(env.agents),
        "vector_env": lambda: [games.step(moves) for moves in by_slot],
    }
    best = dict.fromkeys(runs, np.inf)
    for _ in range(15):  # in turn, so that both meet the same noise; the first round compiles
        for name, run in runs.items():
            best[name] = min(best[name], timeit.timeit(run, number=1))
    base = best.pop("vector_env")
    ratios = ", ".join(f"{name} {base / time:.1f}" for name, time in best.items())
    rate = STEPS * GAMES / base / 1e6
    print(f"{options}: vector_env {rate:.1f} million game-steps a second. Times as fast: {ratios}")


print(f"{GAMES:,} games on {jax.devices()[0].platform}")
compare(n_agents=3)
compare(n_agents=5)
compare(n_agents=5, observation="type_b")
