"""How much longer each stated baseline takes than the product."""

import tempfile

import gymnasium
import numpy as np
from measure import Job, compare, rounds_of
from stable_baselines3.common.env_util import make_vec_env

from honeyjar_env import VectorFairnessTracker, VectorLedger, parallel_env, score, vector_env
from honeyjar_env.agents import play, train_q_learning
from honeyjar_env.agents.sb3 import SharedPolicyVecEnv
from honeyjar_env.wrappers import TemporalFairnessMonitor

RANDOM = np.random.default_rng(0)


class NoGame:
    """Returns what the parallel API demands and plays nothing: no env can be much quicker."""

    def __init__(self, agents: list[str]) -> None:
        self.possible_agents = agents
        self.steps = 0

    def reset(self) -> tuple[dict, dict]:
        self.agents = names = list(self.possible_agents)
        seen = dict(zip(names, np.empty((len(names), len(names)), np.float32), strict=False))
        return seen, {name: {"arrived": 0.0, "won": 0.0, "race_over": 0.0} for name in names}

    def step(self, actions: dict) -> tuple[dict, ...]:
        seen, infos = self.reset()
        self.steps += 1
        outcome = [dict.fromkeys(self.agents, value) for value in (0.0, False, False)]
        if self.steps % 3 == 0:
            self.agents = []
        return seen, *outcome, infos


def vector_steps(name: str, **options: int) -> Job:
    envs = gymnasium.make_vec(name, 4096, "vector_entry_point", **options)
    return slot_steps(envs, 1000)


def slot_steps(envs, steps: int = 500, after: Job = lambda: None) -> Job:
    envs.reset()
    script = RANDOM.integers(2, size=(steps, envs.num_envs))
    return lambda: (sum(len(envs.step(actions)) for actions in script), after())


def seat_steps(env: gymnasium.Env) -> Job:
    script = RANDOM.integers(2, size=30_000).tolist()

    def job() -> None:
        env.reset(seed=0)
        for action in script:
            if any(env.step(action)[2:4]):
                env.reset()

    return job


def queued(games: int) -> TemporalFairnessMonitor:
    return TemporalFairnessMonitor(vector_env(games, n_agents=5, shaping="queue", egocentric=True))


def tracked(rollout: np.ndarray, one_by_one: bool = False, keys=None, **options) -> Job:
    """An episode of eight steps, if `history` asks for episodes."""
    tracker = VectorFairnessTracker(*rollout.shape[1:], **options)
    done = np.zeros(rollout.shape[:2], bool)
    done[7::8] = "history" in options
    pieces = list(zip(rollout, done, strict=True)) if one_by_one else [(rollout, done)]

    def job() -> None:
        for won, ends in pieces:
            tracker.update(won, ends)
        tracker.metrics(keys or tracker.default_keys)

    return job


def start_logs(games: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tracker = VectorFairnessTracker(games, 2, window=20, log_to=folder)
        tracker.update(np.tile([True, False], (games, 1)))
        tracker.metrics("races")


compare(
    "Training at n = 10, 40,000 races: play() with QLearners over train_q_learning",
    lambda: train_q_learning(10, 40_000),
    lambda: play(parallel_env(10), "q_learning", 40_000, seed=0),
    turns=3,
)
arrivals = train_q_learning(10).arrivals
compare(
    "Whole run at n = 10: training over scoring",
    lambda: score(arrivals),
    lambda: train_q_learning(10),
    15,
)
game = parallel_env(5)
compare(
    "30,000 steps at n = 5: no game over ours",
    rounds_of(game),
    rounds_of(NoGame(game.possible_agents)),
    9,
)
compare(
    "1,000 steps of 4,096 games: Gymnasium's vector CartPole over ours at n = 5",
    vector_steps("HoneyJar-v0", n_agents=5),
    vector_steps("CartPole-v1"),
    turns=9,
)
compare(
    "30,000 steps at n = 5: the bare env over queue shaping",
    rounds_of(parallel_env(5, shaping="queue")),
    rounds_of(game),
    9,
)
compare(
    "30,000 steps: CartPole-v1 over HoneyJar-v0 at n = 5",
    seat_steps(gymnasium.make("HoneyJar-v0", n_agents=5)),
    seat_steps(gymnasium.make("CartPole-v1")),
    9,
)
games = queued(1024)
compare(
    "500 steps: 5,120 native CartPoles over 1,024 shaped and monitored games of five",
    slot_steps(games, after=games.metrics),
    slot_steps(gymnasium.make_vec("CartPole-v1", 5120, "vector_entry_point")),
    9,
)
shared = slot_steps(SharedPolicyVecEnv(queued(64)), 200)
compare(
    "200 steps under SB3: 320 CartPoles over 64 such games",
    shared,
    slot_steps(make_vec_env("CartPole-v1", 320), 200),
)
dicts = TemporalFairnessMonitor(parallel_env(5, shaping="queue", egocentric=True))
compare(
    "The same: 64 parallel envs over the compiled games",
    shared,
    slot_steps(SharedPolicyVecEnv(dicts, 64), 200),
)
rollout = RANDOM.random((128, 1024, 5)) < 0.2
cartpoles = slot_steps(gymnasium.make_vec("CartPole-v1", 5120, "vector_entry_point"), 128)
compare("128 steps: 5,120 CartPoles over tracking 1,024 games", tracked(rollout), cartpoles, 9)
compare("The same, in episodes of 8 steps", tracked(rollout, history="episode"), cartpoles, 9)
compare("The same, a step at a time", tracked(rollout, one_by_one=True), cartpoles, 9)
with_chance = ["cadence", "calt", "chance_cadence", "chance_calt"]
compare("The same, with chance", tracked(rollout, keys=with_chance), cartpoles, 9)
compare("The same, for the service scores", tracked(rollout, capacity=2), cartpoles, 9)
amounts = RANDOM.exponential(size=rollout.shape)
tracker = VectorFairnessTracker(1024, 5, capacity=2)
ledger = VectorLedger(1024, 5)


def track_amounts() -> None:
    tracker.update(rollout, amounts=amounts)
    tracker.metrics()


def settle() -> None:
    for won, rewards in zip(rollout, amounts, strict=True):
        ledger.step(won, rewards)
        ledger.observations()


compare("The same, with amounts", track_amounts, cartpoles, 9)
compare("128 steps: 5,120 CartPoles over a ledger of 1,024 games", settle, cartpoles, 9)
compare(
    "Starting logs: 10,000 games over 1,000",
    lambda: start_logs(1000),
    lambda: start_logs(10_000),
    3,
)
