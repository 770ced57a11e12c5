"""The public names keep working, and files made with an earlier release still open."""

import hashlib
import importlib
import inspect
import json
import os
import pickle
import re
import shutil
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import typer
from helpers import FIXTURES, ROOT, close, python, race

from honeyjar_env import (
    FairnessTracker,
    InputError,
    VectorLedger,
    parallel_env,
    read_log,
    score,
    vector_env,
)
from honeyjar_env.agents import Tables, train_q_learning
from honeyjar_env.agents.training import FixedPolicyTrainer
from honeyjar_env.cli.app import app
from honeyjar_env.experiments import compare, evaluate, sweep
from honeyjar_env.metrics.series import Series
from honeyjar_env.wrappers import ShareFairly, TakeTurns, TemporalFairnessMonitor

RELEASES = [json.loads(path.read_text()) for path in sorted(FIXTURES.glob("**/api.json"))]
PINNED = {part: [pin for own in RELEASES for pin in own[part].items()] for part in RELEASES[0]}
V1 = FIXTURES / "v1"


def parameters_of(name):
    """Each parameter as `name`, `name=default`, `*name=default` if keyword-only, or `**name`."""
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    if not callable(found) or (isinstance(found, type) and issubclass(found, Exception)):
        return []
    parameters = inspect.signature(found).parameters.values()
    stars = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={default_of(p)}")
        for p in parameters
        if p.name != "self"
    ]


def default_of(parameter):
    return getattr(parameter.default, "__name__", None) or repr(parameter.default)


def with_room_for_new_scores(parameters):
    """A default of all scores grows with them."""
    return [re.sub(r"=\('races', 'solo_rate', .*", "=ALL", parameter) for parameter in parameters]


def flags_of(command):
    parameters = typer.main.get_command(app).commands[command].params
    return [flag for p in parameters for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-"]


@pytest.mark.parametrize(("name", "pinned"), PINNED["python"])
def test_public_signatures_only_gain_optional_parameters(name, pinned):
    try:
        now = parameters_of(name)
    except ModuleNotFoundError as error:
        if "pip install" not in str(error):
            raise
        pytest.skip("checked under make test-integrations")
    pinned = [parameter for parameter in pinned if not parameter.startswith("*_")]  # no promise
    now, pinned = map(with_room_for_new_scores, (now, pinned))
    by_place = [parameter for parameter in pinned if parameter[0] != "*"]
    assert now[: len(by_place)] == by_place
    assert set(pinned) <= set(now)
    assert all("=" in new or new.startswith("**") for new in set(now) - set(pinned))


@pytest.mark.parametrize("room", ["", ".agents", ".wrappers", ".experiments"])
def test_every_exported_name_is_pinned(room):
    module = importlib.import_module("honeyjar_env" + room)
    assert {f"{module.__name__}:{name}" for name in module.__all__} <= set(dict(PINNED["python"]))


def test_every_name_and_member_in_the_reference_is_pinned():
    listed = set()
    for page in tomllib.loads((ROOT / "docs" / "reference.toml").read_text("utf-8")).values():
        for name, members in page.items():
            pin = ":".join(f"honeyjar_env.{name}".rsplit(".", 1))
            listed |= {pin, *(f"{pin}.{member}" for member in members.split())}
    assert listed - set(dict(PINNED["python"])) == set()


@pytest.mark.parametrize(("command", "pinned"), PINNED["commands"])
def test_flags_stay(command, pinned):
    assert set(pinned) <= set(flags_of(command))


def digest(array):
    return hashlib.sha256(array.tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(("options", "races"), json.loads((V1 / "races.json").read_text()))
def test_a_seed_gives_the_races_that_it_gave(options, races):
    assert digest(train_q_learning(**options).arrivals) == races


@pytest.mark.parametrize("line", (V1 / "specs.jsonl").read_text().splitlines(), ids=len)
def test_a_saved_spec_makes_an_env_that_plays_as_it_did(line):
    saved = json.loads(line)
    env = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(saved["spec"]))
    seen = [env.reset(seed=3)[0]]
    for step in range(200):
        observation, reward, *ends, _ = env.step(np.full(env.action_space.shape, int(step % 3 > 0)))
        seen += [observation, np.float32([reward])]
        if any(ends):
            env.reset()
    assert digest(np.concatenate(seen)) == saved["digest"]


def test_a_version_1_run_opens_and_its_seed_still_gives_it():
    stored = json.loads((V1 / "run" / "scores.json").read_text())
    run = train_q_learning(**stored["options"])
    close(read_log(V1 / "run").scores(), stored["scores"], 1e-12)
    close(run.scores, stored["scores"], 1e-12)
    assert stored.keys() <= run.to_json().keys()
    tables = Tables.load(V1 / "run" / "tables.npz")
    assert [tables.of_seat(seat) for seat in (0, 1)] == [run.tables.of_seat(s) for s in (0, 1)]


def test_a_version_1_sweep_resumes_with_nothing_to_do():
    shutil.copytree(V1 / "sweep", "out")
    assert sweep({"n_agents": 2, "episodes": 40}, 2, "out", workers=1).reused == 2
    for name in ("summary.csv", "runs.csv"):
        old, new = (Path(folder, name).read_text().splitlines() for folder in (V1 / "sweep", "out"))
        assert old[0] == new[0]
        assert len(old) <= len(new)


@pytest.mark.slow
def test_an_install_that_cannot_cache_still_trains_and_says_that_it_compiles():
    shutil.copytree(
        ROOT / "honeyjar_env", "honeyjar_env", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in list(Path().rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    code = "import sys; sys.stderr = sys.stdout; from honeyjar_env.cli import main; main()"
    nowhere = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    nowhere.pop("NUMBA_CACHE_DIR", None)
    printed = python("-c", code, "train", "-n", "2", env=nowhere)
    assert "Compiling" in printed
    assert "last fifth" in printed


def test_a_log_of_episodic_matches_opens():
    assert read_log(FIXTURES / "v2" / "episodes.csv").scores() == score("BAB")


def test_a_protocols_run_opens_and_its_seed_still_gives_it():
    stored = json.loads((FIXTURES / "v2" / "ring" / "scores.json").read_text())
    again = FixedPolicyTrainer(**stored["options"])
    again.finish()
    close(again.run().scores, stored["scores"], 1e-12)
    assert evaluate(FIXTURES / "v2" / "ring", 1, scenarios="fresh", workers=1).values("calt") == [1]


@pytest.mark.parametrize("release", ["v3", "v4"])
def test_a_stored_state_loads_and_goes_on(release):
    monitor = TemporalFairnessMonitor(parallel_env(shaping="queue"), window=5)
    monitor.load_state_dict(json.loads((FIXTURES / release / "state.json").read_text()))
    assert monitor.reset()[0]["agent_0"][-1] == 1  # its rank after AB{AC}{}CAB
    race(monitor, 2)
    close(monitor.scores(), score("AB{AC}{}CABC"))
    close(monitor.recent(), score("{}CABC"))


def test_a_version_3_log_gives_its_last_finished_episode_of_merged_turns():
    log = read_log(FIXTURES / "v3" / "turns.csv")
    close(log.scores(), score("ABCA"))
    assert log.series.handovers == 2


def test_a_log_that_was_rolled_back_opens():
    assert read_log(FIXTURES / "v4" / "rolled_back.csv").scores() == score("AB", 3)


def test_a_version_4_log_and_its_state_give_the_service_scores():
    tracker = FairnessTracker(3, window=4, merge_repeats=True, capacity=1)
    tracker.load_state_dict(json.loads((FIXTURES / "v4" / "service_state.json").read_text()))
    expected = {"utilization": 0.8, "in_turn": 1, "max_delay": 4}
    close(tracker.service(), expected)
    close(read_log(FIXTURES / "v4" / "service.csv").service(), expected)


def fixture_state(release, name):
    return json.loads((FIXTURES / release / name).read_text())


def test_a_version_4_log_goes_on_under_a_tracker_with_rewards():
    shutil.copy(FIXTURES / "v4" / "service.csv", "log.csv")
    before = Path("log.csv").read_text()
    tracker = FairnessTracker(3, 1, merge_repeats=True, capacity=1, log_to="log.csv", resume=True)
    tracker.update(1, rewards=[0, 2, 0])
    assert Path("log.csv").read_text().startswith(before)
    assert read_log("log.csv").service() == tracker.service()
    assert tracker.metrics(["mean_reward", "recent_mean_reward"]) == {"recent_mean_reward": 2}
    steps = read_log("log.csv").series.service
    assert steps.between(steps.length - 1, steps.length).scores.mean_reward == 2


def test_a_version_2_state_with_weights_has_in_turn_only_for_its_window():
    tracker = FairnessTracker(2, window=8, capacity=1, weights=[0.75, 0.25])
    tracker.load_state_dict(fixture_state("v5", "weighted_state.json"))
    tracker.load_state_dict(json.loads(json.dumps(tracker.state_dict(), allow_nan=False)))
    for winner in (0, 0, 0, 1):
        tracker.update(winner, rewards=[1, 0])
    keys = ["races", "in_turn", "recent_in_turn", "min_fair_share", "mean_reward"]
    assert tracker.metrics(keys) == {"races": 24, "recent_in_turn": 1, "min_fair_share": 1}


def test_a_version_5_log_with_a_rollback_and_its_version_3_state_open():
    log = FIXTURES / "v6" / "rewards.csv"
    assert read_log(log).service().mean_reward == pytest.approx(0.3)
    assert compare([log]).values("mean_reward", log.name, "whole") == pytest.approx([0.2])
    tracker = FairnessTracker(2, 3, capacity=1, weights=[2 / 3, 1 / 3], history="episode")
    tracker.load_state_dict(fixture_state("v6", "rewards_state.json"))
    assert tracker.service() == read_log(log).service()
    tracker.update(1, rewards=[0, 1], done=True)
    assert tracker.service().mean_reward == (2 + 4 + 1) / 2


def test_a_log_whose_last_turn_has_ended_resumes():
    shutil.copy(FIXTURES / "v6" / "ended_turn.csv", "log.csv")
    tracker = FairnessTracker(2, merge_repeats=True, log_to="log.csv", resume=True)
    tracker.update(1)
    assert tracker.races == 3


def test_a_state_of_take_turns_loads_and_goes_on():
    env = TakeTurns(TemporalFairnessMonitor(parallel_env(2, n_positions=2), window=4, capacity=1))
    env.load_state_dict(fixture_state("v6", "take_turns.json"))
    env.reset()
    assert env.step({"agent_0": 1, "agent_1": 0})[1]["agent_0"] == pytest.approx(-49.95)
    assert env.monitor.service().mean_reward == 100


@pytest.mark.parametrize(
    "made", [FairnessTracker(), parallel_env(), vector_env(2), Series.of("AB")], ids=type
)
def test_a_pickle_of_another_release_is_refused_as_it_loads(made, monkeypatch):
    stored = pickle.dumps(made)
    monkeypatch.setattr("honeyjar_env.base.release.VERSION", "9.9")
    with pytest.raises(InputError, match="another release"):
        pickle.loads(stored)


def test_a_version_6_log_and_its_version_4_state_open():
    tracker = FairnessTracker(3, 4, capacity=2)
    tracker.load_state_dict(fixture_state("v7", "amounts_state.json"))
    for source in (tracker, read_log(FIXTURES / "v7" / "amounts.csv")):
        assert source.service().column("received").tolist() == [22, 7.5, 0]
    assert tracker.service(recent=True).column("due") == pytest.approx([29.5 / 3] * 3)


@pytest.mark.parametrize(
    ("remedy", "reward"),
    [(ShareFairly, 62.5), (TakeTurns, -50 * 0.999**3 / (1 + 0.999 + 0.999**2))],
)
def test_the_states_of_the_remedies_load_and_go_on(remedy, reward):
    env = remedy(TemporalFairnessMonitor(parallel_env(2, n_positions=2), window=4, capacity=1))
    env.load_state_dict(fixture_state("v7", f"{remedy.__name__}.json"))
    env.reset()
    assert env.step({"agent_0": 1, "agent_1": 0})[1]["agent_0"] == pytest.approx(reward)


def test_a_state_of_a_vector_ledger_loads_and_goes_on():
    ledger = VectorLedger(2, 2)
    ledger.load_state_dict(fixture_state("v7", "VectorLedger.json"))
    assert ledger.step(np.eye(2), np.eye(2)).tolist() == [[0.875, 0], [0, 0.875]]


def test_a_saved_spec_of_share_fairly_with_amounts_makes_an_env():
    text = (FIXTURES / "v7" / "spec.json").read_text()
    env = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(text))
    assert env.state_dict()["options"] == {"slack": 2}
    assert env.monitor.tracker.has_amounts
