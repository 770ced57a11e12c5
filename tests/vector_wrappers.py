"""Each of Gymnasium's vector wrappers, for the tests of both adapters."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers as single
from gymnasium.wrappers import vector
from gymnasium.wrappers.utils import RunningMeanStd

from honeyjar_env import vector_env

GAMES = 3
STEPS = 60
MODES = ["next_step", "same_step", "disabled"]
ACTIONS = np.random.default_rng(0).integers(2, size=(STEPS, GAMES * 3))
ARGUMENTS = {
    "ClipReward": [0, 50],
    "DtypeObservation": [np.float64],
    "FilterObservation": [[0]],
    "RecordVideo": ["videos"],
    "RescaleAction": [0, 1],
    "RescaleObservation": [-1.0, 1.0],
    "ReshapeObservation": [(1, 3)],
    "ResizeObservation": [(2, 2)],
    "TransformAction": [lambda actions: 1 - actions],
    "TransformObservation": [lambda seen: seen / 2],
    "TransformReward": [lambda rewards: rewards / 100],
    "VectorizeTransformAction": [
        single.TransformAction,
        {"func": lambda action: 1 - action, "action_space": None},
    ],
    "VectorizeTransformObservation": [single.FlattenObservation, {}],
    "VectorizeTransformReward": [single.ClipReward, {"max_reward": 50}],
}
NAMES = list(vector.__all__)


def bare(mode, games=GAMES):
    return vector_env(games, max_rounds=3, races_per_episode=2, autoreset_mode=mode)


def wrapped(name, mode, games=GAMES):
    env = bare(mode, games)
    arguments = ARGUMENTS.get(name, [])
    if name.startswith("Vectorize"):
        return getattr(vector, name)(env, arguments[0], **arguments[1])
    return getattr(vector, name)(env, *arguments)


def can_be_made(name, mode):
    """Whether Gymnasium itself accepts this wrapper around our games."""
    try:
        wrapped(name, mode)
    except (AssertionError, ImportError, TypeError, ValueError, gymnasium.error.Error):
        assert name not in ("ClipReward", "NormalizeReward", "RecordEpisodeStatistics")
        return False
    return True


def is_refused(name, mode):
    """Whether the adapters must refuse this wrapper, because it would give wrong values."""
    version = tuple(map(int, gymnasium.__version__.split(".")[:2]))
    misses_last_steps = {
        "RecordEpisodeStatistics": version < (1, 4),
        "NormalizeReward": version == (1, 3),
    }
    if mode == "same_step" and misses_last_steps.get(name):
        return True
    converters = ("DictInfoToList", "ArrayConversion", "JaxToNumpy", "JaxToTorch", "NumpyToTorch")
    return name in (*converters, "NormalizeObservation")


POSSIBLE = [(name, mode) for name in NAMES for mode in MODES if can_be_made(name, mode)]
REFUSED = [case for case in POSSIBLE if is_refused(*case)]
ACCEPTED = [case for case in POSSIBLE if not is_refused(*case)]


def normalized_rewards():
    """Each reward over the standard deviation of the discounted returns of all games together."""
    env = bare("same_step")
    env.reset()
    # Before Gymnasium 1.3, a return runs on through a truncation.
    starts_afresh = "reset" in vars(vector.NormalizeReward)
    statistics = RunningMeanStd()
    returns = np.zeros(env.num_envs)
    normalized = []
    for actions in ACTIONS:
        _, rewards, _, truncated, _ = env.step(actions)
        returns = 0.99 * returns + rewards
        statistics.update(returns)
        normalized.append(rewards / np.sqrt(statistics.var + 1e-8))
        if starts_afresh:
            returns[truncated] = 0
    return np.array(normalized)


def expected(name):
    """By step, each slot's last observation, reward and end, and the returns of the episodes.

    Every game is played on its own through the wrapper, with a plain reset after each episode.
    """
    if name == "NormalizeReward":
        return None, normalized_rewards(), None, None
    games = [wrapped(name, "next_step", 1) for _ in range(GAMES)]
    steps = []
    returns = []
    for game in games:
        game.reset()
    for actions in ACTIONS.reshape(STEPS, GAMES, -1):
        results = [game.step(own.copy()) for game, own in zip(games, actions, strict=True)]
        steps.append([np.concatenate([result[part] for result in results]) for part in (0, 1, 3)])
        for game, result in zip(games, results, strict=True):
            if result[3].all():
                returns += list(result[4].get("episode", {}).get("r", []))
                game.reset()
    return (*map(np.array, zip(*steps, strict=True)), returns)


def check(name, env, seen, rewards, ends):
    right_seen, right_rewards, right_ends, returns = expected(name)
    assert np.reshape(rewards, right_rewards.shape) == pytest.approx(right_rewards, rel=1e-5)
    if right_seen is not None:
        assert (np.reshape(seen, right_seen.shape) == right_seen).all()
        assert (np.array(ends) == right_ends).all()
    if name == "RecordEpisodeStatistics":
        assert list(env.return_queue) == returns[-100:]
