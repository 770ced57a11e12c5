"""`FairnessTransform`: live scores from inside a TorchRL env."""

import math
import weakref
from typing import Any, NamedTuple, Self

import numpy as np
from torchrl.envs import Transform

from honeyjar_env.agents.torchrl.checkpoints import CarriesScores
from honeyjar_env.agents.torchrl.layout import (
    AgentLayout,
    Marker,
    Transitions,
    as_key,
    base_of,
    own_monitor,
)
from honeyjar_env.agents.torchrl.scoreboard import BatchSettings, Scoreboard
from honeyjar_env.base.checks import Bools
from honeyjar_env.base.errors import OrderError, warn_user
from honeyjar_env.tracking.arrays import as_array
from honeyjar_env.tracking.tracker import ScoreQueries


class FairnessTransform(CarriesScores, ScoreQueries, Transform):
    """A transform that scores each game of a TorchRL env, and leaves the batch unchanged.

    Prefer `BatchMonitor`, since a transform cannot see games in other processes. A collector's
    checkpoint holds its scores. A clone shares them if it watches the same env, and else starts
    with none.

    Args:
        winners: as in `BatchMonitor`.
        group: as in `BatchMonitor`.
        n_agents: as in `BatchMonitor`.
        wants: as in `BatchMonitor`.
        amounts: as in `BatchMonitor`.
        **options: as in `BatchMonitor`. With none, on `torchrl_env`, it reads that env's own
            monitor.

    Raises:
        InputError: if an option is unknown, or the env has no reward for each agent.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> from honeyjar_env.agents.torchrl import torchrl_env
        >>> fairness = FairnessTransform(window=100)
        >>> env = torchrl_env(vector_env(4)).append_transform(fairness)
        >>> _ = env.rollout(500, break_when_any_done=False)
        >>> fairness.recent().races
        400
    """

    def __init__(
        self,
        winners: str | Marker | None = None,
        group: str | None = None,
        n_agents: int | None = None,
        wants: Marker | None = None,
        amounts: str | Marker | None = None,
        **options: Any,
    ) -> None:
        Transform.__init__(self)
        self._settings = BatchSettings(winners, group, n_agents, wants, amounts, options).checked()
        self._monitor: Any = None
        self._board: Scoreboard | None = None  # stays None if the env has a monitor of its own
        self._family = _Family()

    @property
    def monitor(self) -> Any:
        """The `VectorFairnessTracker` that computes the scores, or the env's own monitor."""
        self._attached_board()
        return self._monitor

    @property
    def _tracker(self) -> Any:  # type: ignore[override]
        if self._family.was_sent and not (self.steps_seen or self.was_loaded):
            warn_user(
                "This FairnessTransform has seen no step, and a copy of it may be playing in "
                "another process: score the collected batches with BatchMonitor."
            )
        return self.monitor._tracker

    @property
    def _game(self) -> int | None:  # type: ignore[override]
        return self.monitor._game  # type: ignore[no-any-return]

    # TorchRL calls these as a module's methods. Their state includes the monitor's.
    state_dict = Transform.state_dict
    load_state_dict = Transform.load_state_dict

    def clone(self) -> Self:
        clone: Self = super().clone()
        clone._monitor = None
        clone._board = None
        clone._family = self._family
        clone.steps_seen = 0
        clone.was_loaded = False
        return clone

    def forward(self, tensordict: Any) -> Any:
        return tensordict

    def _attach(self) -> None:
        env = self.parent
        watches = self._family.watches
        if env is not None:
            watch = next((watch for watch in watches if watch.env() is base_of(env)), None)
            if watch is None:
                watches.append(watch := self._watch(env))
        elif len(watches) == 1:  # a collector has wrapped the env again, and plays with a clone
            watch = watches[0]
        else:
            raise OrderError(
                "This FairnessTransform is in no env: call env.append_transform(it). If the env "
                "was wrapped again since, TorchRL made a clone: read env.transform[i]."
            )
        self._board = watch.board
        self._monitor = watch.monitor
        self.remedy = watch.remedy

    def _watch(self, env: Any) -> "Watch":
        base = weakref.ref(base_of(env))
        if self._settings.are_defaults and own_monitor(env) is not None:
            return Watch(base, own_monitor(env), None, vars(base_of(env)).get("remedy"))
        layout = AgentLayout.of(env, self._settings.group)
        board = Scoreboard(layout, self._settings, math.prod(env.batch_size))
        return Watch(base, board.tracker, board)

    def _attached_board(self) -> Scoreboard | None:
        if self._monitor is None:
            self._attach()
        return self._board

    def _reset(self, tensordict: Any, tensordict_reset: Any) -> Any:
        if board := self._attached_board():
            board.reset(self._marked(tensordict, "_reset"))
        return tensordict_reset

    def _step(self, tensordict: Any, next_tensordict: Any) -> Any:
        self.steps_seen += 1
        if board := self._attached_board():
            moving = self._marked(tensordict, "_step")
            board.add(Transitions(tensordict, next_tensordict, has_time=False), moving[None])
        return next_tensordict

    def _marked(self, tensordict: Any, name: str) -> Bools:
        """Return the games that TorchRL has marked with `name`, or all games if it marked none."""
        games = self.monitor.n_games
        marks = None if tensordict is None else tensordict.get(name, None)
        if marks is not None:
            return np.asarray(as_array(name, marks).reshape(games, -1).any(axis=1))
        marked = np.ones(games, bool)
        if tensordict is not None and name == "_reset":
            for key in map(as_key, tensordict.keys(True, True)):
                if key[-1] == name:
                    marked &= as_array(name, tensordict[key]).reshape(games, -1).all(axis=1)
        return marked


class Watch(NamedTuple):
    """The monitor of one env, with any scoreboard that feeds it and any remedy above it."""

    env: weakref.ref[Any]
    monitor: Any
    board: Scoreboard | None
    remedy: Any = None


class _Family:
    """The scoreboards that a transform shares with its clones, one for each env they watch."""

    def __init__(self) -> None:
        self.watches: list[Watch] = []
        self.was_sent = False

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        self.was_sent = True
        return type(self), ()

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)()
