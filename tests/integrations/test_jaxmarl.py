import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, close
from hypothesis import given, settings
from hypothesis import strategies as st

from honeyjar_env import (
    InputError,
    Shaping,
    VectorFairnessTracker,
    mean_scores,
    parallel_env,
    score,
)
from honeyjar_env.game.config import HISTORIES, OBSERVATIONS
from honeyjar_env.game.rules import PAYOFFS

jaxmarl = pytest.importorskip("jaxmarl", reason="JaxMARL runs under make test-integrations")

import jax  # noqa: E402

from honeyjar_env.agents.jaxmarl import jaxmarl_env  # noqa: E402

KEY = jax.random.key(0)
SETTINGS = {"forfeit": st.booleans(), "rewards": st.booleans(), "fine": st.sampled_from([0, 0.2])}
SHAPINGS = st.one_of(
    st.none(),
    st.builds(Shaping, st.just("queue"), view=st.sampled_from(["all", "own"]), **SETTINGS),
    st.builds(
        Shaping,
        st.just("wait"),
        view=st.sampled_from(["all", "own", "echo"]),
        restart=st.sampled_from(["arrival", "win"]),
        **SETTINGS,
    ),
)


@st.composite
def games(draw):
    parts = np.array(draw(st.lists(st.integers(1, 7), min_size=2, max_size=5)))
    return {
        "n_agents": len(parts),
        "weights": draw(st.sampled_from([None, (parts / parts.sum()).tolist()])),
        "observation": draw(st.sampled_from(OBSERVATIONS)),
        "payoff": draw(st.sampled_from(list(PAYOFFS))),
        "n_positions": draw(st.integers(2, 4)),
        "r_high": draw(st.sampled_from([1.0, 100.0])),
        "max_rounds": draw(st.integers(3, 6)),
        "races_per_episode": draw(st.sampled_from([1, 2, 9])),
        "egocentric": draw(st.booleans()),
        "history": draw(st.sampled_from(HISTORIES)),
        "shaping": draw(SHAPINGS),
    }


def rollout(env, actions):
    """(steps, n) actions of one game, in one compiled scan."""

    def step(state, moves):
        seen, state, *rest = env.step(KEY, state, dict(zip(env.agents, moves, strict=True)))
        return state, (seen, env.get_world_state(state), *rest)

    return jax.lax.scan(step, env.reset(KEY)[1], actions)[1]


@settings(max_examples=60)
@given(games(), st.integers(0, 99))
def test_it_plays_as_the_parallel_env_does(options, seed):
    plain = parallel_env(**options)
    agents = plain.possible_agents
    actions = np.random.default_rng(seed).random((200, len(agents))) < 0.35
    seen, world, rewards, dones, infos = jax.device_get(rollout(jaxmarl_env(**options), actions))
    plain.reset()
    for step, moves in enumerate(actions.astype(int).tolist()):
        expected, paid, _, _, own = plain.step(dict(zip(agents, moves, strict=True)))
        assert dones["__all__"][step] == (not plain.agents)
        if not plain.agents:
            expected = plain.reset()[0]
        assert (world[step] == plain.state()).all()
        for seat, agent in enumerate(agents):
            assert (seen[agent][step] == expected[agent]).all()
            assert rewards[agent][step] == pytest.approx(paid[agent])
            by_seat = {key: infos[key][step, seat] for key in ("arrived", "won")}
            assert by_seat | {"race_over": infos["race_over"][step]} == own[agent]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"shaping": "calt"}, "calt"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"shaping": "queue", "n_agents": 2, "weights": [1 / np.pi, 1 - 1 / np.pi]}, "weights"),
        ({"n_agent": 2}, "n_agent"),
    ],
)
def test_what_it_does_not_take_is_refused_by_name(options, name):
    with pytest.raises(InputError, match=name):
        jaxmarl_env(**options)


def test_jaxmarls_own_wrapper_logs_its_episodes():
    from jaxmarl.wrappers.baselines import LogWrapper

    env = LogWrapper(jaxmarl_env(n_agents=2, n_positions=2))
    infos = env.step(KEY, env.reset(KEY)[1], {"agent_0": 1, "agent_1": 0})[4]
    assert infos["returned_episode_returns"].tolist() == [100, 0]


def test_the_example_learns_and_logs_the_score_of_the_races_played(capsys):
    names = runpy.run_path(str(ROOT / "examples" / "jaxmarl_ippo.py"))
    *_, logged, trained, control = map(float, re.findall(r"\d\.\d+", capsys.readouterr().out))
    arrived = np.concatenate(names["played"]["arrived"]).swapaxes(0, 1)
    over = np.concatenate(names["played"]["race_over"]).T > 0
    races = [game[ends] for game, ends in zip(arrived, over, strict=True)]
    assert logged == round(mean_scores(score(game[-20:]) for game in races).calt, 4)
    close(names["tracker"].scores(), mean_scores(map(score, races)))
    assert control < 0.5
    assert trained > 0.9


def test_the_tracker_scores_jaxmarls_coin_game():
    env = jaxmarl.make("coin_game")

    def step(state, key):
        moves = dict(zip(env.agents, jax.random.randint(key, (2,), 0, 5), strict=True))
        _, state, rewards, dones, _ = env.step(key, state, moves)
        return state, (jax.numpy.stack([rewards[agent] for agent in env.agents]), dones["__all__"])

    def play(key):
        return jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, 300))[1]

    rewards, done = jax.vmap(play, out_axes=1)(jax.random.split(KEY, 4))
    tracker = VectorFairnessTracker(4, 2)
    tracker.update(rewards > 0, done, rewards)
    games = np.asarray(rewards > 0).swapaxes(0, 1)
    close(tracker.scores(), mean_scores(score(game[game.any(axis=1)]) for game in games))
    assert tracker.scores().races > 100
