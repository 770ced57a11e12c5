"""`TemporalFairnessMonitor`, and what the monitors of one game share under every API."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict, Unpack, overload

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from honeyjar_env.base.checks import Weights, by_label, check_bool, check_choice, drop_none
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.parallel import starts_new_match
from honeyjar_env.envs.types import PettingZooEnv, ResetOptions
from honeyjar_env.game.config import HISTORIES, GameConfig
from honeyjar_env.logs.resume import check_resume
from honeyjar_env.metrics.keys import Keys, Reading
from honeyjar_env.metrics.steps import StepRecord
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import DEFAULT_WINDOW, ScoreQueries, StepSource
from honeyjar_env.wrappers.base import OfEnvApi, core_of, layers_of, shaper_below
from honeyjar_env.wrappers.env_agents import (
    agents_in,
    list_order,
    names_its_agents,
    scored_agents,
    unknown_order,
)
from honeyjar_env.wrappers.foreign_steps import (
    PRESETS,
    TOP_RETURN,
    Amounts,
    StepReader,
    Wants,
    Winners,
    check_amounts,
    check_wants,
    wins_by_reward,
)
from honeyjar_env.wrappers.honeyjar_steps import MatchListener, listen_to
from honeyjar_env.wrappers.monitor.info_scores import InfoScores, check_info_keys

if TYPE_CHECKING:
    from honeyjar_env.wrappers.monitor import GymMonitor, PettingZooMonitor, VectorFairnessMonitor


USE_A_TRACKER = "give the arrays of your loop to honeyjar_env.VectorFairnessTracker"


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
    amounts: str | Amounts | None


class TemporalFairnessMonitor(ScoreQueries, OfEnvApi):
    """A wrapper that scores each race as it is played, and changes nothing that the learner sees.

    The result is an env of the same API as `env`: parallel, AEC, Gymnasium or vector. That holds
    for a subclass too.

    Args:
        env: any form of our game, under any wrappers; or, with `winners`, someone else's
            PettingZoo env, or Gymnasium env with a reward for each agent.
        window: how many races `recent()` covers. By default 1,000, or 10 n if that is more.
        log_to: a CSV file that the winners are appended to, or a folder for `winners.csv`. A path
            with no suffix is a folder. No file is ever replaced.
        winners: what a race is in someone else's env: `"top_return"`, `"positive_reward"`, or a
            function of a `Step`.
        info_keys: scores to put into the infos, such as `"rp"` or `"recent_calt"`. Libraries
            need finite floats, so one that is not defined has the value of chance there.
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
        amounts: how much each agent received: `"reward"` for each winner's own reward, or a
            function of a `Step` that returns a dict by agent or a list by seat. The shares are
            then judged by amount. Without `winners`, those with a positive amount win. `capacity`
            is n unless it is given.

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
    by_api: ClassVar[dict[type, type]] = {}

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
        return super().__new__(cls._class_for(arguments, options))

    @classmethod
    def _refusal(cls, env: object) -> InputError:
        if any(kind.__module__.startswith("torchrl.") for kind in type(env).__mro__):
            fix = "append honeyjar_env.agents.torchrl.FairnessTransform() to it"
        else:
            fix = f"{USE_A_TRACKER}, or wrap each game before it goes into a library's vector env"
        return InputError(
            "TemporalFairnessMonitor wraps a PettingZoo or Gymnasium env; got "
            f"{type(env).__name__}. Instead, {fix}."
        )

    @property
    def tracker(self) -> Any:
        """The `FairnessTracker` of one game, or the `VectorFairnessTracker` of many."""
        return self._tracker

    def stack_readings(self, keys: Sequence[str] | None) -> list[Reading]:
        """Read this monitor and each one below it, for a callback in any process."""
        monitors = (env for env in layers_of(self) if isinstance(env, TemporalFairnessMonitor))
        return [monitor.reading(keys) for monitor in monitors]


# The seed of a reset, and whether it began a new match. Each reset gets a tuple of its own.
Reset = tuple[int | None, bool]


class OneGameMonitor(TemporalFairnessMonitor):
    """The base class of the monitors of a single game."""

    _tracker: FairnessTracker
    _game = 0
    _reader_class: type[StepReader] = StepReader
    latest_reset: Reset | None = None
    next_step_only_resets = False  # whether an `Autoreset` below is about to start an episode

    def __init__(
        self,
        env: Any,
        window: int = DEFAULT_WINDOW,
        log_to: PathLike | None = None,
        winners: str | Winners | None = None,
        info_keys: Keys = (),
        *,
        agents: Sequence[Hashable] | None = None,
        payoff: str | None = None,
        weights: Weights = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        resume: bool | int = False,
        history: str | None = None,
        merge_repeats: bool = False,
        capacity: int | None = None,
        wants: Wants | None = None,
        amounts: str | Amounts | None = None,
    ) -> None:
        is_described = winners is not None or amounts is not None
        core = None if is_described else core_of(env)
        if amounts is not None and capacity is None:
            capacity = len(scored_agents(env, agents))
        check_resume(resume, log_to)
        info_keys = check_info_keys(info_keys, capacity)
        check_wants(wants, is_described, capacity)
        if winners is not None and not callable(winners):
            winners = check_choice("winners", winners, PRESETS)
        amounts = check_amounts(amounts, winners)
        scoring = {"payoff": payoff, "weights": weights, "alpha": alpha, "beta": beta}
        options = drop_none(
            window=window, log_to=log_to, resume=resume, capacity=capacity, **scoring
        )
        self._listener: MatchListener | None = None
        self._reader: StepReader | None = None
        self._shaper = shaper_below(env)
        if self._shaper and isinstance(env, AECEnv):
            raise InputError(
                "In an AEC env a monitor cannot tell the env's own rewards from the fines of the "
                "wrapper below it: put every monitor below the conversion to AEC."
            )
        super().__init__(env)  # type: ignore[call-arg]
        if core:
            check_game_options(core.config, history, merge_repeats)
            self._listener = listen_to(core, agents, options)
            self._tracker = self._listener.tracker
            self._listener.shaper = self._shaper
        elif not is_described:
            raise InputError(
                "The monitor cannot tell who wins in this env: pass winners= as "
                f"{' or '.join(map(repr, PRESETS))}, or as a function."
            )
        else:
            options |= drop_none(history=history, merge_repeats=merge_repeats)
            by_reward = wins_by_reward(winners, amounts)
            source = StepSource(
                sees_rewards=True, wins_by_reward=by_reward, has_amounts=amounts is not None
            )
            self._tracker = _tracker_of_other_env(env, agents, source, options)
            self._reader = self._reader_class(
                env, self._tracker, agents_in(env), winners, wants, amounts
            )
            if callable(amounts) and agents is None:
                self._reader.list_order = list_order(env, None)
        self._resets_quietly = core is not None and not core.config.episodic
        self._info = InfoScores(info_keys, self._tracker)
        # Gymnasium rebuilds the wrapper from these arguments, so they must be JSON values.
        self._arguments = scoring | {
            "window": self._tracker.window,
            "log_to": log_to and os.fspath(log_to),
            "agents": None if agents is None else list(agents),
            "weights": weights.tolist() if isinstance(weights, np.ndarray) else weights,
            "info_keys": self._info.keys,
        }
        self._arguments |= drop_none(capacity=self._tracker.capacity)
        if reader := self._reader:
            self._arguments |= drop_none(
                winners=reader.preset or reader.winners,
                wants=reader.wants,
                amounts=reader.amounts or amounts,
                history=history,
                merge_repeats=merge_repeats,
            )

    @property
    def tracker(self) -> FairnessTracker:
        """The tracker that computes this monitor's scores."""
        return self._tracker

    # What the remedies use.

    @property
    def env_ids(self) -> Sequence[Hashable]:
        """The id that the env has for each scored agent, in the order of their seats."""
        if self._listener:
            return [self._listener.core.config.agents[seat] for seat in self._listener.seats]
        assert self._reader
        return self._reader.ids

    @property
    def accepted_ids(self) -> Sequence[Hashable]:
        """The `env_ids`, or the scored names if the env only counts its agents."""
        is_unnamed = self._reader is not None and not names_its_agents(self.env)
        return self._tracker.scorer.agents if is_unnamed else self.env_ids

    @property
    def ranks_episodes(self) -> bool:
        """Whether a race takes a whole episode, as it does with `winners="top_return"`."""
        return self._reader is not None and self._reader.preset == TOP_RETURN

    @property
    def seats_in_the_step(self) -> Sequence[int]:
        """The seats of the agents who were in the env before its latest step."""
        return self._reader.present if self._reader else range(self._tracker.n_agents)

    def present_seats(self) -> Sequence[int]:
        """Return the seats of the agents who are in the env now."""
        if self._reader:
            return self._reader.present_now(self.listed_agents())
        return range(self._tracker.n_agents)

    def lists_a_new_episode(self) -> bool:
        """Return whether the env has agents after an episode's end, as one that resets itself."""
        return isinstance(self.env, ParallelEnv) and len(self.env.agents) > 0

    def close(self) -> None:
        if hasattr(self, "_tracker"):  # a constructor may have failed
            self._tracker.confirm()
            self._tracker.flush()
        self.env.close()

    def listed_agents(self) -> list[Any] | None:
        """Return the agents that the env lists as present, or None if it keeps no such list."""
        return list(self.env.agents)

    def step_and_read(self, action: Any) -> tuple[Any, list[StepRecord]]:
        """Step the env, and return the result together with the monitor's record of it.

        In our game there is a record for each race that has ended, so there may be none.
        """
        step = self.step  # type: ignore[attr-defined]
        if reader := self._reader:
            reader.latest = None
            result = step(action)
            return result, [] if reader.latest is None else [reader.latest]
        assert self._listener
        self._listener.committed = ()
        result = step(action)
        return result, self._listener.races_paid(self._scored_rewards(self.own(result[1])))

    def own(self, rewards: Any) -> Any:
        """Return the latest step's rewards without what any remedy below has added to them."""
        return self._shaper.unshaped(rewards) if self._shaper else rewards

    def _scored_rewards(self, rewards: Any) -> Sequence[float] | float:
        """Return the rewards of a step of our game, in the order of the scored agents."""
        assert self._listener
        return self._listener.in_scored_order(rewards)  # type: ignore[no-any-return]

    def _reset(self, reset: Callable[[], Any], seed: int | None, options: ResetOptions) -> Any:
        """Call `reset`, which resets the env with this seed and these options, and record it."""
        is_new_match = options is not None and starts_new_match(None, options)
        if listener := self._listener:
            if not (is_new_match or self._tracker.pauses):
                listener.note_how_the_episode_ended()
            result = listener.during(reset)
            if is_new_match:
                listener.forget()
            listener.commit()
        elif reader := self._reader:
            last_step = None if is_new_match else reader.before_reset()
            result = reset()
            reader.after_reset(last_step)
            if is_new_match and not self._tracker.pauses:
                self._tracker.confirm()
                self._tracker.clear()
        self.latest_reset = seed, is_new_match
        return result


TemporalFairnessMonitor.__new__.__wrapped__ = OneGameMonitor.__init__  # type: ignore[attr-defined]  # for help()


def _tracker_of_other_env(
    env: Any, agents: Sequence[Hashable] | None, source: StepSource, options: dict[str, Any]
) -> FairnessTracker:
    """Create the tracker for the scored agents of someone else's env."""
    scored = scored_agents(env, agents)
    weights = by_label(options.get("weights"))
    if agents is None and weights is not None and not isinstance(weights, Mapping):
        scored, is_unknown = list_order(env, None)
        if is_unknown:
            raise unknown_order("weights is a list", scored)
    return FairnessTracker(len(scored), agents=scored, **options, _source=source)


def check_game_options(game: GameConfig, history: str | None, merge_repeats: bool) -> None:
    """Refuse options that only apply to envs other than our game."""
    if history is not None and check_choice("history", history, HISTORIES) != game.history:
        raise InputError(f"Our game has its own history: make the env with history={history!r}.")
    if check_bool("merge_repeats", merge_repeats):
        raise InputError(
            "In our game every race is a turn of its own: leave out merge_repeats, or say with "
            "winners= what a race is."
        )


def monitors_under(env: object) -> list[TemporalFairnessMonitor]:
    """Return the monitors that a library's vector env holds in this process."""
    found: list[TemporalFairnessMonitor] = []
    below_the_latest: set[int] = set()
    for layer in layers_of(env):
        if isinstance(layer, TemporalFairnessMonitor) and id(layer) not in below_the_latest:
            found.append(layer)
            below_the_latest = set(map(id, layers_of(layer)))
    return found
