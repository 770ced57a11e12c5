"""One Stable-Baselines3 model per agent, all learning at once in the same game.

SB3 insists on running its own loop, so each model runs it in a thread. Only one thread is awake at
a time, in seat order, which keeps a run repeatable.
"""

from collections.abc import Mapping
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from honeyjar_env.agents.loop import rounds, seated
from honeyjar_env.agents.models import ModelPolicy
from honeyjar_env.agents.players import NAMED_POLICIES, Team
from honeyjar_env.agents.tabular.q_learner import QLearner
from honeyjar_env.base.checks import Bools, check_choice, check_int
from honeyjar_env.base.errors import OrderError, require, warn_user
from honeyjar_env.base.seeds import Stream, derive
from honeyjar_env.envs.types import ParallelGame
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy, Transition
from honeyjar_env.metrics.outcomes import score
from honeyjar_env.metrics.scores import Scores
from honeyjar_env.shaping.shaper import Shaper

_ROUNDS_PER_RACE = 3  # an estimate, to plan the exploration of a "q_learning" player


class _Stop(BaseException):
    """The exception that ends a model's training loop when the game is over."""


class _Seat(gymnasium.Env[Observation, Any]):
    """The env that a model sees. Each step hands its action to the game and waits."""

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        self.observation_space = observation_space
        self.action_space = action_space
        self.actions: SimpleQueue[int | BaseException | None] = SimpleQueue()
        self.outcomes: SimpleQueue[Transition | None] = SimpleQueue()
        self.seen: Any = None  # what the agent must act on next

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.seen, {}

    def step(self, action: Any) -> Any:
        self.actions.put(int(action))
        if (step := self.outcomes.get()) is None:
            raise _Stop
        return step.next_observation, step.reward, step.terminated, step.truncated, dict(step.info)


class SB3Learner(Policy):
    """A Stable-Baselines3 model that learns in one seat, under `train_independent`.

    Afterwards `model` is the trained model, and this policy plays it greedily.

    Args:
        algorithm: `"ppo"`, `"dqn"`, `"a2c"`, or the class of an algorithm.
        callback: for its `learn`.
        **options: for its constructor.

    Raises:
        InputError: if the algorithm is unknown.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> from honeyjar_env.agents.independent import train_independent
        >>> learner = SB3Learner("ppo", n_steps=64)
        >>> _ = train_independent(parallel_env(2), [learner, "random"], total_timesteps=64)
        >>> learner.model.num_timesteps
        64
    """

    def __init__(self, algorithm: Any = "ppo", callback: Any = None, **options: Any) -> None:
        library = require("stable_baselines3", "sb3")
        if isinstance(algorithm, str):
            name = check_choice("algorithm", algorithm, ("ppo", "dqn", "a2c"))
            algorithm = getattr(library, name.upper())
        self._algorithm = algorithm
        self._callback = callback
        self._options = {"policy": "MlpPolicy", "device": "cpu", **options}
        self.model: Any = None
        self._thread: Thread | None = None
        self._last: Transition | None = None
        self._player: ModelPolicy | None = None
        self._failure: BaseException | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the callback, which refers to the training loop that it ran in."""
        return vars(self) | {"_callback": None}

    def start(self, env: ParallelGame, agent: str, steps: int, seed: int) -> None:
        self._seat = _Seat(env.observation_space(agent), env.action_space(agent))
        self.model = self._algorithm(env=self._seat, **{"seed": seed, **self._options})
        self._player = None
        self._thread = Thread(target=self._train, args=(steps,), daemon=True)
        self._last = None

    def act(self, observation: Observation) -> int:
        if self.model is None:
            raise OrderError("An SB3Learner has no model yet: pass it to train_independent first.")
        if (action := self._resume(observation)) is not None:
            return action
        self._player = self._player or ModelPolicy(self.model)
        return self._player.act(observation)

    def new_episode(self) -> None:
        if self._player:
            self._player.new_episode()

    def learn(self, step: Transition) -> None:
        self._last = step  # passed on with the next observation, which a reset may need

    def finish(self) -> None:
        """Let the model learn from the last step."""
        if self._last:
            self._resume(self._last.next_observation)

    def stop(self) -> None:
        thread = self._thread
        self._thread = None
        if thread and thread.is_alive():
            self._seat.outcomes.put(None)
            thread.join()
        if thread:
            del self._seat
            _detach(self.model)

    def check(self, agent: str) -> None:
        """Raise an error from the model's last callback, and warn if it never updated."""
        failure = self._failure
        self._failure = None
        if failure:
            raise failure
        if not self.model._n_updates:
            setting = "n_steps" if hasattr(self.model, "rollout_buffer") else "learning_starts"
            warn_user(
                f"The model of {agent} is untrained: {self.model.num_timesteps:,} steps do not "
                f"reach its first update. Raise total_timesteps, or lower its {setting} "
                f"({getattr(self.model, setting, 0):,})."
            )

    def _resume(self, observation: Observation) -> int | None:
        """Run the model until its next action, or return None if it has finished learning."""
        if self._thread is None:
            return None
        self._seat.seen = observation
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._seat.outcomes.put(self._last)
        answer = self._seat.actions.get()
        if not isinstance(answer, int):
            self.stop()
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def _train(self, steps: int) -> None:
        try:
            callback = self.model._init_callback(self._callback)  # a list or a function too
            self.model.learn(steps, callback=callback)
        except _Stop:
            try:
                callback.on_training_end()
            except BaseException as error:
                self._failure = error
        except BaseException as error:  # raised again in the caller's thread
            self._seat.actions.put(error)
        else:
            self._seat.actions.put(None)


def _detach(model: Any) -> None:
    """Remove what cannot be copied or pickled from a model: queues, open logs and gradients."""
    model.env = None
    if logger := getattr(model, "_logger", None):
        logger.close()
        logger.output_formats = []
    if distribution := getattr(model.policy, "action_dist", None):
        distribution.distribution = None


class IndependentRun(NamedTuple):
    """The result of `train_independent`: `arrivals`, `scores`, `policies` and `game` options."""

    arrivals: Bools  # (races, n)
    scores: Scores
    policies: dict[str, Policy]
    game: Mapping[str, Any]

    @property
    def models(self) -> dict[str, Any]:
        return {a: p.model for a, p in self.policies.items() if isinstance(p, SB3Learner)}


def train_independent(
    env: ParallelGame, policies: Team = "ppo", total_timesteps: int = 20_000, seed: int = 0
) -> IndependentRun:
    """Train one model for each agent, all at once in the same game, from the start of a match.

    Args:
        env: a parallel env of our game, under any wrappers.
        policies: as in `play`. They may also be `"ppo"`, `"dqn"` and `SB3Learner` objects.
        total_timesteps: how many rounds to play.
        seed: of all learners.

    Returns:
        The run, with its `arrivals`, `scores`, `policies`, and the `models` by agent.

    Raises:
        InputError: if the players do not fit the game.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> players = [SB3Learner("ppo", n_steps=64), "random"]
        >>> list(train_independent(parallel_env(2), players, total_timesteps=64).models)
        ['agent_0']
    """
    steps = check_int("total_timesteps", total_timesteps, 1, 10**8)
    seed = check_int("seed", seed, 0)
    named = {
        **NAMED_POLICIES,
        "q_learning": lambda: QLearner(steps // _ROUNDS_PER_RACE + 1),
        "ppo": lambda: SB3Learner("ppo"),
        "dqn": lambda: SB3Learner("dqn"),
    }
    players = seated(env, policies, named, seed)
    learners = {agent: p for agent, p in players.items() if isinstance(p, SB3Learner)}
    try:
        for agent, learner in learners.items():
            learner.start(env, agent, steps, derive(seed, Stream.LIBRARIES, learner.seat))
        races = (race for race in islice(rounds(env, players, seed), steps) if race is not None)
        arrivals: Any = np.fromiter(races, np.dtype((bool, len(players))))
        for learner in learners.values():
            learner.finish()
    finally:
        for learner in learners.values():
            learner.stop()
    for agent, learner in learners.items():
        learner.check(agent)
    match = env.unwrapped.match
    scores = score(arrivals, payoff=match.config.payoff, weights=match.weights)
    shapers = (listener for listener in match.listeners if isinstance(listener, Shaper))
    shaping = next((shaper.shaping for shaper in shapers), None)
    game = {**match.config.to_json(), "weights": match.weights, "shaping": shaping}
    return IndependentRun(arrivals, scores, players, game)
