"""`ShareFairly` and `VectorLedger` against their literal rule, and under each API."""

import copy
import json
import pickle
import random

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from literal_queue import LiteralLedger
from pettingzoo.test import parallel_api_test
from scripted import Scripted, ScriptedGym

from honeyjar_env import InputError, VectorLedger, env, explain, parallel_env, vector_env
from honeyjar_env.wrappers import ShareFairly, TakeTurns
from honeyjar_env.wrappers import TemporalFairnessMonitor as Monitor


class Case:
    """Random options and steps, with long spells in which nobody wins."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.n = n = rng.choice([3, 4, 5, 30])
        self.weights = rng.choice([[1 / n] * n, [2 * (a + 1) / n / (n + 1) for a in range(n)]])
        self.capacity = rng.randint(1, 3)
        self.slack = rng.choice([1, 2.5, 4])
        self.has_amounts = seed % 2 == 1
        self.is_scheduler = seed % 3 == 2
        self.history = "episode" if seed % 4 == 3 else "match"
        self.options = {"capacity": self.capacity, "weights": self.weights, "history": self.history}

    def literal(self, first=0):
        return LiteralLedger(self.weights, self.capacity, self.slack, first % self.n)

    def draw(self, now, present=None):
        rng = self.rng
        seats = present or range(self.n)
        won = {a for a in seats if now % 200 < 100 and rng.random() < 1.5 / self.n}
        asked = {a for a in seats if rng.random() < 0.8}
        paid = [rng.choice([0.0, -1.0, 1.0, 2.5]) for _ in range(self.n)]
        amounts = [rng.choice([0, rng.random(), 3]) for _ in range(self.n)]
        return (
            won,
            asked,
            paid[0] if self.is_scheduler else paid,
            amounts if self.has_amounts else None,
        )


@pytest.mark.parametrize("seed", range(24))
def test_the_ledger_follows_the_rule(seed):
    case = Case(seed)
    ledger = VectorLedger(2, case.n, slack=case.slack, **case.options)
    literals = [case.literal(), case.literal()]
    episodes = [0, 0]
    for now in range(300):
        steps = [case.draw(now) for _ in literals]
        won, asked, paid, amounts = zip(*steps, strict=True)
        won, asked = (
            [[a in some for a in range(case.n)] for some in sets] for sets in (won, asked)
        )
        done = [case.rng.random() < 0.01 for _ in literals]
        rewards = ledger.step(won, paid, asked, amounts if case.has_amounts else None, done)
        for game, (*step, sizes) in enumerate(steps):
            bonuses = literals[game].step(*step, amounts=sizes)
            expected = np.add(paid[game], sum(bonuses) if case.is_scheduler else bonuses)
            assert rewards[game] == pytest.approx(expected, abs=1e-9)
            if done[game]:
                episodes[game] += 1
                if case.history == "episode":
                    literals[game] = case.literal(episodes[game])
                literals[game].reset(range(case.n))
        assert np.allclose(ledger.observations(), [each.shown() for each in literals], atol=1e-6)
        if now == 150:
            state = json.loads(json.dumps(ledger.state_dict()))
            ledger = VectorLedger(2, case.n, slack=case.slack, **case.options)
            ledger.load_state_dict(state)


def wrapped(case):
    core = ScriptedGym(case.n, "scheduler") if case.is_scheduler else Scripted(case.n)
    core.staying = list(range(case.n))
    monitor = Monitor(
        core,
        agents=list(range(case.n)),
        winners=lambda step: step.env.won or None,
        wants=lambda step: step.env.asked,
        amounts=(lambda step: step.env.amounts) if case.has_amounts else None,
        **case.options,
    )
    return ShareFairly(monitor, case.slack), core


@pytest.mark.parametrize("seed", range(24))
def test_the_wrapper_follows_the_rule_while_agents_come_and_go(seed):
    case = Case(seed)
    fair, core = wrapped(case)
    literal = case.literal()
    fair.reset()
    for now in range(250):
        present = list(core.staying)
        core.won, core.asked, paid, core.amounts = case.draw(now, present)
        core.paid = [paid] if case.is_scheduler else paid
        if not case.is_scheduler and now % 40 == 39:
            core.staying = sorted(case.rng.sample(range(case.n), case.n - now // 40 % 2))
        observations, rewards, *_ = fair.step({})
        bonuses = literal.step(core.won, core.asked, paid, core.staying, core.amounts)
        if case.is_scheduler:
            assert rewards == pytest.approx(paid + sum(bonuses), abs=1e-9)
            assert np.allclose(observations[1:], np.ravel(literal.shown()), atol=1e-6)
        else:
            assert rewards == pytest.approx({a: paid[a] + bonuses[a] for a in rewards}, abs=1e-9)
            assert all(
                np.allclose(observations[a][1:], literal.shown()[a], atol=1e-6)
                for a in observations
            )
        if now == 120:
            fair = pickle.loads(pickle.dumps(fair)) if seed % 2 else copy.deepcopy(fair)
            core = fair.unwrapped


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize("history", ["match", "episode"])
def test_a_vector_env_gives_what_separate_games_give(mode, history):
    options = {"n_agents": 3, "n_positions": 3, "history": history}
    options |= {"races_per_episode": 3} if history == "episode" else {}
    games = ShareFairly(Monitor(vector_env(2, autoreset_mode=mode, **options), capacity=1))
    singles = [ShareFairly(Monitor(parallel_env(**options), capacity=1)) for _ in range(2)]
    seen = games.reset(seed=4)[0].reshape(2, 3, -1)
    for game, single in enumerate(singles):
        assert np.allclose(seen[game], list(single.reset(seed=4 + game)[0].values()))
    for actions in np.random.default_rng(0).integers(2, size=(200, 2, 3)):
        seen, rewards, *_, infos = games.step(actions.ravel())
        for game, single in enumerate(singles):
            slots = slice(3 * game, 3 * game + 3)
            if single.agents:
                expected, paid, *_ = single.step(
                    dict(zip(single.agents, actions[game], strict=True))
                )
                assert np.allclose(rewards[slots], list(paid.values()))
                if mode == "same_step" and not single.agents:
                    assert np.allclose(np.stack(infos["final_obs"][slots]), list(expected.values()))
                    expected = single.reset()[0]
            else:
                expected = single.reset()[0]
            assert np.allclose(seen[slots], list(expected.values()))
            assert np.allclose(games.state()[game], single.state())
        assert games.observation_space.contains(seen)
    assert games.monitor.games[1].service() == singles[1].service()


def test_the_state_of_many_games_is_saved_copied_and_kept_from_a_monitor_above():
    def make():
        return ShareFairly(Monitor(vector_env(2, n_agents=2, n_positions=2), capacity=1))

    above = Monitor(first := make(), capacity=1)
    above.reset()
    for _ in range(5):
        above.step([1, 0, 0, 1])
    assert above.metrics("mean_reward") == {"mean_reward": 100}
    assert first.next_in_turn == [["agent_1"], ["agent_0"]]
    loaded = make()
    loaded.load_state_dict(json.loads(json.dumps(first.state_dict())))
    for games in (loaded, copy.deepcopy(first)):
        games.reset()
        assert games.step([1, 0, 0, 1])[1].tolist() == [62.5, 0, 0, 62.5]
        games.reset(options={"new_match": True})
        assert games.step([1, 0, 0, 1])[1].tolist() == [100, 0, 0, 100]


def test_it_passes_the_checkers_and_is_rebuilt_from_its_spec():
    parallel_api_test(ShareFairly(Monitor(parallel_env(3), capacity=1)), num_cycles=50)
    game = gymnasium.make("HoneyJar-v0", history="episode").unwrapped
    fair = ShareFairly(Monitor(game, capacity=1), slack=2)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(fair, skip_render_check=True)
    assert gymnasium.make(fair.spec).state_dict()["options"] == {"slack": 2}


def test_each_of_several_chargers_has_its_own_ledger():
    core = Scripted(3)
    fair = core
    for power in (22, 7):
        charger = Monitor(
            fair,
            capacity=1,
            amounts=lambda step, kw=power: {a: r for a, r in step.rewards.items() if r == kw},
        )
        fair = ShareFairly(charger)
    fair.reset()
    core.paid = [22, 7, 0]
    fair.step({})
    observations, rewards, *_ = fair.step({})
    # Each hog is 2/3 of a win ahead at its own charger. A win is worth the best reward of the step.
    assert rewards == pytest.approx({0: 22 - 22 / 6, 1: 7 - 22 / 6, 2: 0})
    assert observations[0][[3, 6]] == pytest.approx([-1 / 3, 1 / 6])
    assert fair.service().column("received").tolist() == [0, 14, 0]
    assert fair.service().mean_reward == 29


def test_a_trained_policy_sees_the_numbers_without_the_bonuses():
    fair = ShareFairly(Monitor(core := Scripted(3), amounts="reward"), rewards=False)
    fair.reset()
    core.paid = [1, 0, 0]
    results = [fair.step({}) for _ in range(2)]
    assert results[-1][1] == {0: 1, 1: 0, 2: 0}
    assert results[-1][0][0][-1] == pytest.approx(-1 / 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"won": [1, 0, 0]}, "must have the shape"),
        ({"rewards": [[1.0, 0]]}, "must have the shape"),
        ({"rewards": [[1.0, np.nan, 0]]}, "must be finite"),
        ({"won": [[2, 0, 0]]}, "only booleans"),
        ({"amounts": [[1, 0, 0]]}, "every step or with none"),
        ({"amounts": [[-1, 0, 0]]}, "agent 0 in game 0"),
        ({"done": [True, False]}, "done must have the shape"),
    ],
)
def test_a_bad_step_changes_nothing(arguments, message):
    ledger = VectorLedger(1, 3)
    good = {"won": [[1, 0, 0]], "rewards": np.array([[1, 0, 0]], np.float32)}
    assert ledger.step(**good).dtype == np.float32
    before = ledger.state_dict()
    with pytest.raises(InputError, match=message):
        ledger.step(**good | arguments)
    assert ledger.state_dict() == before


def test_bad_options_and_states_are_refused():
    monitor = Monitor(parallel_env(), capacity=1)
    for make in (lambda: ShareFairly(monitor, 0.5), lambda: VectorLedger(1, 3, slack=0.5)):
        with pytest.raises(InputError, match="slack"):
            make()
    with pytest.raises(InputError, match="AEC"):
        ShareFairly(Monitor(env(), capacity=1))
    with pytest.raises(InputError, match="capacity="):
        ShareFairly(Monitor(vector_env(2)))
    with pytest.raises(InputError, match="wraps a monitor"):
        ShareFairly(vector_env(2))
    fair = ShareFairly(monitor)
    damaged = copy.deepcopy(fair.state_dict())
    damaged["queue"]["owed"][0] = 1.0
    states = {
        "slack=2": ShareFairly(monitor, 2).state_dict(),
        "no state of ShareFairly": TakeTurns(monitor).state_dict(),
        "its own state_dict": VectorLedger(1, 3).state_dict(),
        "checksum": damaged,
        "upgrade": fair.state_dict() | {"version": 2},
    }
    for message, state in states.items():
        with pytest.raises(InputError, match=message):
            fair.load_state_dict(state)
    with pytest.raises(InputError, match="capacity=2"):
        VectorLedger(1, 3).load_state_dict(VectorLedger(1, 3, capacity=2).state_dict())


@pytest.mark.parametrize("capacity", [None, 1])
def test_a_verdict_names_the_remedy_that_fits(capacity):
    lottery = random.Random(0).choices(range(3), k=900)
    options = {"capacity": capacity} if capacity else {}
    remedies = [
        explain(races, n_agents=3, **options).remedy
        for races in ([0, 0, 0, 1] * 99, lottery, [0, 1, 2] * 99)
    ]
    assert remedies == ["ShareFairly", "TakeTurns", None]
    assert "train under TakeTurns" in str(explain(lottery, **options))
