"""`TemporalFairnessMonitor`, as users call it."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import gymnasium
from gymnasium.vector import VectorEnv

from honeyjar_env.base.checks import Weights, check_bool, check_choice
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.types import PettingZooEnv
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.metrics.keys import Keys
from honeyjar_env.tracking.tracker import ScoreQueries
from honeyjar_env.wrappers.base import find_wrapper, layers_of
from honeyjar_env.wrappers.monitor import choose_api
from honeyjar_env.wrappers.winners import Wants, Winners

if TYPE_CHECKING:
    from honeyjar_env.wrappers.monitor import GymMonitor, PettingZooMonitor, VectorFairnessMonitor


class MonitorOptions(TypedDict, total=False):
    agents: Sequence[Hashable] | None
    payoff: str | None
    weights: Weights
    alpha: float
    beta: float
    resume: bool | int
    history: str | None
    merge_repeats: bool
    capacity: int | None
    wants: Wants | None


class TemporalFairnessMonitor(ScoreQueries):
    """A wrapper that scores each race as it is played, and changes nothing that the learner sees.

    The result is an env of the same API as `env`: parallel, AEC, Gymnasium or vector. That holds
    for a subclass too.

    Args:
        env: any form of our game, under any wrappers; or, with `winners`, someone else's
            PettingZoo env, or Gymnasium env with a reward for each agent.
        window: how many races `recent()` covers.
        log_to: a CSV file that the winners are appended to, or a folder for `winners.csv`. A path
            with no suffix is a folder. No file is ever replaced.
        winners: what a race is in someone else's env: `"top_return"`, `"positive_reward"`, or a
            function of a `Step`.
        info_keys: scores to put into the infos, such as `"rp"` or `"recent_calt"`. One that is
            not defined is 0.0 there, since libraries need finite floats.
        agents: the agents to score: some of the env's agents, or a new name for each. By default
            all.
        payoff: as in `score`; by default the game's own.
        weights: as in `score`; by default the game's own.
        alpha: as in `score`.
        beta: as in `score`.
        resume: continue from the log at `log_to`: True for all its races, or how many to keep.
        history: for someone else's env, as in `VectorFairnessTracker`. Our game has its own.
        merge_repeats: for someone else's env, as in `VectorFairnessTracker`.
        capacity: how many agents can be served at once, from 1 to n. It turns on the service
            scores.
        wants: with `winners` and `capacity`, a function of a `Step` that names the agents who
            wanted the resource in it. By default those are all who are in the env.

    Raises:
        InputError: if it cannot tell who wins, or cannot write or resume the log.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> env = TemporalFairnessMonitor(parallel_env(n_agents=2, n_positions=2))
        >>> for turn in (0, 1, 0, 1):
        ...     _ = env.reset()
        ...     _ = env.step({"agent_0": turn, "agent_1": 1 - turn})
        >>> env.scores().cadence
        1.0
    """

    env: Any
    by_api = choose_api.MONITORS

    def __init_subclass__(cls, api: type | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if api:
            cls.by_api[api] = cls

    @overload
    def __new__(
        cls,
        env: PettingZooEnv,
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: str | Winners | None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "PettingZooMonitor": ...

    @overload
    def __new__(
        cls,
        env: VectorEnv[Any, Any, Any],
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "VectorFairnessMonitor": ...

    @overload
    def __new__(
        cls,
        env: gymnasium.Env[Any, Any],
        window: int = ...,
        log_to: PathLike | None = ...,
        winners: str | Winners | None = ...,
        info_keys: Keys = ...,
        **options: Unpack[MonitorOptions],
    ) -> "GymMonitor": ...

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return super().__new__(choose_api.class_for(cls, arguments, options))

    def __reduce_ex__(self, protocol: Any) -> Any:
        if "_made_of" not in vars(type(self)):
            return super().__reduce_ex__(protocol)
        return choose_api.new_combined, vars(type(self))["_made_of"], self.__getstate__()

    @property
    def tracker(self) -> Any:
        """The `FairnessTracker` of one game, or the `VectorFairnessTracker` of many."""
        return self._tracker


def check_game_options(game: GameConfig, history: str | None, merge_repeats: bool) -> None:
    """Refuse options that only apply to envs other than our game."""
    if history is not None and check_choice("history", history, HISTORIES) != game.history:
        raise InputError(f"Our game has its own history: make the env with history={history!r}.")
    if check_bool("merge_repeats", merge_repeats):
        raise InputError(
            "In our game every race is a turn of its own: leave out merge_repeats, or say with "
            "winners= what a race is."
        )


def monitors_of(games: Iterable[object]) -> list[TemporalFairnessMonitor]:
    """Return the monitor of each game that has one."""
    found = (find_wrapper(game, TemporalFairnessMonitor) for game in games)
    return [monitor for monitor in found if monitor is not None]


def monitors_under(env: object) -> list[TemporalFairnessMonitor]:
    """Return the monitors that a library's vector env holds in this process."""
    found: list[TemporalFairnessMonitor] = []
    below_the_latest: set[int] = set()
    for layer in layers_of(env):
        if isinstance(layer, TemporalFairnessMonitor) and id(layer) not in below_the_latest:
            found.append(layer)
            below_the_latest = set(map(id, layers_of(layer)))
    return found
