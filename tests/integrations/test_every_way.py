"""One scripted game, under every way of attaching the scores, gives the `score` of its races."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers import close
from pettingzoo import ParallelEnv
from pettingzoo.utils import parallel_to_aec

import honeyjar_env
from honeyjar_env import VectorFairnessTracker, score
from honeyjar_env.wrappers import TemporalFairnessMonitor

N = 3
MOVES = np.random.default_rng(0).random((60, N)) < 0.35  # each row is one race
SCORING = {"payoff": "rosenthal", "weights": [0.5, 0.25, 0.25]}
GAME = {"n_agents": N, "n_positions": 2, "max_rounds": 1, "races_per_episode": 7, **SCORING}
AGENTS = [f"agent_{seat}" for seat in range(N)]


def arrivals(step):
    return [agent for agent, info in step.infos.items() if info["arrived"]]


def through_parallel(**options):
    env = TemporalFairnessMonitor(honeyjar_env.parallel_env(**GAME), **options)
    for race, row in enumerate(MOVES):
        if race % 7 == 0:
            env.reset()
        env.step(dict(zip(AGENTS, map(int, row), strict=True)))
    return env


def through_aec(**options):
    env = TemporalFairnessMonitor(honeyjar_env.env(**GAME), **options)
    for race, row in enumerate(MOVES):
        if race % 7 == 0:
            env.reset()
        for move in row:
            env.step(int(move))
    return env


def through_vector():
    env = TemporalFairnessMonitor(honeyjar_env.vector_env(1, autoreset_mode="same_step", **GAME))
    env.reset()
    for row in MOVES:
        env.step(row.astype(int))
    return env


def through_sb3():
    sb3 = pytest.importorskip("honeyjar_env.agents.sb3", exc_type=ImportError)
    monitor = TemporalFairnessMonitor(honeyjar_env.parallel_env(**GAME))
    games = sb3.SharedPolicyVecEnv(monitor)
    games.reset()
    for row in MOVES:
        games.step(row.astype(int))
    return monitor


def through_jax(infos_by_agent):
    pytest.importorskip("jaxmarl", reason="JaxMARL runs under make test-integrations")
    import jax

    from honeyjar_env.agents.jaxmarl import jaxmarl_env

    env = jaxmarl_env(infos_by_agent=infos_by_agent, **GAME)
    key = jax.random.key(0)
    state = env.reset(key)[1]
    tracker = VectorFairnessTracker(1, N, **SCORING)
    for row in MOVES:
        _, state, _, _, infos = env.step(key, state, dict(zip(AGENTS, row, strict=True)))
        assert infos["race_over"].shape == ((N,) if infos_by_agent else ())
        tracker.update(infos["arrived"][None], over=infos["race_over"][None])
    return tracker


def through_torchrl(form, way):
    pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")
    import torch
    from torchrl import collectors
    from torchrl.envs import PettingZooWrapper, SerialEnv

    from honeyjar_env.agents.torchrl import BatchMonitor, FairnessTransform, torchrl_env

    groups = {"zebras": AGENTS[:1], "ants": AGENTS[1:]}  # not in alphabetical order
    env = {
        "batched": lambda: torchrl_env(honeyjar_env.vector_env(1, **GAME)),
        "parallel": lambda: torchrl_env(honeyjar_env.parallel_env(**GAME)),
        "serial": lambda: SerialEnv(1, lambda: torchrl_env(honeyjar_env.parallel_env(**GAME))),
        "groups": lambda: PettingZooWrapper(honeyjar_env.parallel_env(**GAME), group_map=groups),
        "aec": lambda: PettingZooWrapper(honeyjar_env.env(**GAME), group_map=groups, use_mask=True),
    }[form]()
    seats = {"zebras": [0], "ants": [1, 2]} if form in ("groups", "aec") else {"agents": [0, 1, 2]}
    rows = MOVES.repeat(N, axis=0) if form == "aec" else MOVES
    script = iter(torch.tensor(rows).long())

    def policy(tensordict):
        row = next(script)
        for group, own in seats.items():
            tensordict[group, "action"] = row[own].expand(*tensordict.batch_size, -1)
        return tensordict

    if way == "transform":
        fairness = FairnessTransform(window=1000)
        env.append_transform(fairness).rollout(len(rows), policy, break_when_any_done=False)
    elif way == "rollout":
        fairness = BatchMonitor(env)
        fairness(env.rollout(len(rows), policy, break_when_any_done=False))
    else:
        fairness = BatchMonitor(env) if way == "postproc" else FairnessTransform(window=1000)
        options = {"postproc": fairness} if way == "postproc" else {"max_frames_per_traj": 1000}
        watched = env if way == "postproc" else env.append_transform(fairness)
        kind = getattr(collectors, "Collector", None) or collectors.SyncDataCollector
        script = iter(torch.zeros(9, N).long())  # for the collector's trial calls
        collector = kind(watched, policy, frames_per_batch=20, total_frames=len(rows), **options)
        script = iter(torch.tensor(rows).long())
        list(collector)
    return fairness


RENAMED = {"winners": arrivals, "agents": ["ann", "bo", "cy"], **SCORING}
WAYS = {
    "parallel": through_parallel,
    "parallel, as anyone's env": lambda: through_parallel(winners=arrivals, **SCORING),
    "parallel, renamed": lambda: through_parallel(**RENAMED),
    "aec": through_aec,
    "aec, renamed": lambda: through_aec(**RENAMED),
    "vector": through_vector,
    "sb3": through_sb3,
    "jax": lambda: through_jax(False),
    "jax, infos by agent": lambda: through_jax(True),
    **{
        f"torchrl {form}, {way}": lambda form=form, way=way: through_torchrl(form, way)
        for form in ("batched", "parallel", "serial", "groups", "aec")
        for way in ("transform", "rollout", "postproc", "cloned transform")
    },
}


@pytest.mark.parametrize("way", WAYS)
def test_it_gives_the_score_of_what_was_played(way):
    readings = WAYS[way]()
    close(readings.scores(), score(MOVES, **SCORING))
    pay = (MOVES / np.maximum(MOVES.sum(axis=1, keepdims=True), 1)).sum(axis=0)
    amounts = MOVES.sum(axis=0) if way.startswith("jax") else pay
    gini = np.abs(amounts[:, None] - amounts).sum() / (2 * N * amounts.sum())
    assert readings.metrics("equality")["equality"] == pytest.approx(1 - gini, abs=1e-6)


class Counter(ParallelEnv):
    """Someone else's env, in which each agent's reward is its action."""

    render_mode = None
    possible_agents = AGENTS

    def __init__(self):
        self.metadata = {"is_parallelizable": True}

    def observation_space(self, agent):
        return spaces.Box(0, 9, (1,))

    def action_space(self, agent):
        return spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents, self.now = AGENTS[:], 0
        return self.seen(), {agent: {} for agent in AGENTS}

    def seen(self):
        return dict.fromkeys(AGENTS, np.float32([self.now]))

    def step(self, actions):
        self.now += 1
        self.agents = [] if self.now == 6 else self.agents
        rewards = {agent: float(actions[agent]) for agent in AGENTS}
        ends = dict.fromkeys(AGENTS, False), dict.fromkeys(AGENTS, self.now == 6)
        return self.seen(), rewards, *ends, {agent: {} for agent in AGENTS}


@pytest.mark.parametrize("way", ["rollouts", "transform"])
@pytest.mark.parametrize("in_cycles", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"winners": "positive_reward", "capacity": 2},
        {"winners": "positive_reward", "capacity": 1, "merge_repeats": True, "history": "episode"},
        {"winners": "top_return", "capacity": 1},
    ],
)
def test_an_aec_env_has_the_same_steps_in_the_monitor_and_in_torchrl(options, in_cycles, way):
    pytest.importorskip("torchrl", reason="TorchRL runs under make test-integrations")
    import torch
    from torchrl.envs import PettingZooWrapper, step_mdp

    from honeyjar_env.agents.torchrl import BatchMonitor, FairnessTransform

    aec = parallel_to_aec(Counter())
    aec.metadata["is_parallelizable"] = in_cycles
    monitor = TemporalFairnessMonitor(aec, **options)
    env = PettingZooWrapper(monitor, group_map={"agents": AGENTS}, use_mask=True)
    script = iter(torch.tensor(MOVES.repeat(N, axis=0)).long())
    fairness = BatchMonitor(env, **options) if way == "rollouts" else FairnessTransform(**options)
    env = env if way == "rollouts" else env.append_transform(fairness)
    start = env.reset()
    for _ in range(20):  # the batches end in the middle of cycles
        batch = env.rollout(
            7,
            lambda tensordict: tensordict.set(("agents", "action"), next(script)),
            auto_reset=False,
            tensordict=start,
            break_when_any_done=False,
        )
        start = env.reset() if batch[-1]["next", "done"] else step_mdp(batch[-1])
        if way == "rollouts":
            fairness(batch)
    assert monitor.scores().races > 3
    close(fairness.scores(), monitor.scores())
    close(fairness.service(), monitor.service())
