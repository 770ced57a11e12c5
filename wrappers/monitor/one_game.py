"""What the monitors of one game share, under every API."""

import copy
import os
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from honeyjar_env.base.checks import Weights, drop_none
from honeyjar_env.base.closures import copy_function
from honeyjar_env.base.errors import InputError, listing
from honeyjar_env.base.files import PathLike
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, starts_new_match
from honeyjar_env.envs.types import ResetOptions
from honeyjar_env.game.match import Match
from honeyjar_env.logs.resume import check_resume
from honeyjar_env.metrics.keys import Keys
from honeyjar_env.shaping.history import shapers_of
from honeyjar_env.tracking.one_game import FairnessTracker
from honeyjar_env.tracking.tracker import StepSource
from honeyjar_env.tracking.winner_warnings import CutEpisodes
from honeyjar_env.wrappers.base import core_of
from honeyjar_env.wrappers.env_agents import agents_in, list_order, scored_agents
from honeyjar_env.wrappers.monitor.base import TemporalFairnessMonitor, check_game_options
from honeyjar_env.wrappers.monitor.info_scores import InfoScores, check_info_keys
from honeyjar_env.wrappers.other_envs import OtherEnv, StepReading, check_wants
from honeyjar_env.wrappers.our_game import MatchListener
from honeyjar_env.wrappers.winners import PRESETS, Wants, WinnerFinder, Winners

_PUT_THE_LIMIT_BELOW = (
    "If a wrapper such as TimeLimit ends them, put it below the monitor. If your loop does, let "
    'the env truncate its episodes, or use history="match" and winners that are decided each step.'
)


class OneGameMonitor(TemporalFairnessMonitor):
    """The base class of the monitors of a single game."""

    _tracker: FairnessTracker
    _game = 0

    def __init__(
        self,
        env: Any,
        window: int = 1000,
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
    ) -> None:
        core = core_of(env) if winners is None else None
        check_resume(resume, log_to)
        info_keys = check_info_keys(info_keys, capacity)
        check_wants(wants, winners, capacity)
        scoring = {"payoff": payoff, "weights": weights, "alpha": alpha, "beta": beta}
        options = drop_none(
            window=window, log_to=log_to, resume=resume, capacity=capacity, **scoring
        )
        self._listener: MatchListener | None = None
        self._other_env: OtherEnv | None = None
        super().__init__(env)  # type: ignore[call-arg]
        if core:
            check_game_options(core.config, history, merge_repeats)
            self._listener = listen_to(core, agents, options)
            self._tracker = self._listener.tracker
            self._in_scored_order = itemgetter(
                *(core.config.agents[s] for s in self._listener.seats)
            )
        elif winners is None:
            raise InputError(
                "The monitor cannot tell who wins in this env: pass winners= as "
                f"{' or '.join(map(repr, PRESETS))}, or as a function."
            )
        else:
            scored = scored_agents(env, agents)
            if agents is None and isinstance(weights, Sequence | np.ndarray):  # they need an order
                scored, _ = list_order(env, None)
            finder = WinnerFinder(winners, scored, agents_in(env))
            options |= drop_none(history=history, merge_repeats=merge_repeats)
            source = StepSource(sees_rewards=True)
            self._tracker = FairnessTracker(len(scored), agents=scored, **options, _source=source)
            self._other_env = OtherEnv(finder, self._tracker, wants)
        # In a continuing match of our game, a reset records nothing.
        self._resets_quietly = core is not None and not core.config.episodic
        self._cut_episodes = CutEpisodes(_PUT_THE_LIMIT_BELOW)
        self._info = InfoScores(info_keys, self._tracker)
        # Gymnasium rebuilds the wrapper from these arguments, so they must be JSON values.
        self._saved_kwargs = scoring | {
            "window": self._tracker.window,
            "log_to": log_to and os.fspath(log_to),
            "agents": None if agents is None else list(agents),
            "weights": weights.tolist() if isinstance(weights, np.ndarray) else weights,
            "info_keys": self._info.keys,
        }
        self._saved_kwargs |= drop_none(capacity=self._tracker.capacity, wants=wants)
        if winners is not None:
            self._saved_kwargs |= drop_none(
                winners=winners, history=history, merge_repeats=merge_repeats
            )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copy the monitor, so that its `winners` and `wants` read the copied env."""
        clone = object.__new__(type(self))
        memo[id(self)] = clone
        state = self.__getstate__()
        copy.deepcopy(self.env, memo)
        if self._other_env:
            functions = [self._other_env.finder.winners, self._other_env.wants]
            for function in filter(None, functions):
                memo[id(function)] = copy_function(function, memo)
        state = copy.deepcopy(state, memo)
        if hasattr(type(self), "__setstate__"):  # a user's subclass may define one
            clone.__setstate__(state)  # type: ignore[attr-defined]
        else:
            vars(clone).update(state)  # type: ignore[call-overload]
        return clone

    @property
    def tracker(self) -> FairnessTracker:
        """The tracker that computes this monitor's scores."""
        return self._tracker

    # What `TakeTurns` uses.

    @property
    def env_ids(self) -> Sequence[Hashable]:
        """The id that the env has for each scored agent, in the order of their seats."""
        if self._listener:
            return [self._listener.core.config.agents[seat] for seat in self._listener.seats]
        assert self._other_env
        return self._other_env.ids

    @property
    def ranks_episodes(self) -> bool:
        """Whether a race takes a whole episode, as it does with `winners="top_return"`."""
        return self._other_env is not None and self._other_env.finder.waits_for_the_end

    def present_seats(self) -> Sequence[int]:
        """Return the seats of the agents who are in the env now."""
        if self._other_env:
            return self._other_env.seats_among(self.listed_agents())
        return range(self._tracker.n_agents)

    def listed_agents(self) -> list[Any] | None:
        """Return the agents that the env lists as present, or None if it keeps no such list."""
        return list(self.env.agents)

    def step_and_read(self, action: Any) -> tuple[Any, list[StepReading]]:
        """Step the env, and return the result together with the monitor's reading of it.

        In our game there is a reading for each race that has ended, so there may be none.
        """
        step = self.step  # type: ignore[attr-defined]
        if other_env := self._other_env:
            other_env.latest = None
            result = step(action)
            return result, [] if other_env.latest is None else [other_env.latest]
        assert self._listener
        self._listener.committed = ()
        result = step(action)
        return result, self._listener.readings(self._scored_rewards(result[1]))

    def _scored_rewards(self, rewards: Any) -> Sequence[float] | float:
        """Return the rewards of a step of our game, in the order of the scored agents."""
        return self._in_scored_order(rewards)  # type: ignore[no-any-return]

    def _reset(self, reset: Callable[[], Any], options: ResetOptions) -> Any:
        """Call `reset`, which resets the env with `options`, and notify the tracker."""
        listener = self._listener
        is_new_match = options is not None and starts_new_match(None, options)
        if not (is_new_match or self._tracker.pauses):
            self._note_how_the_episode_ended()
        result = listener.during(reset) if listener else reset()
        if listener:
            if is_new_match:
                listener.forget()
            listener.commit()
        elif self._other_env:
            self._other_env.reset()
            if is_new_match and not self._tracker.pauses:
                self._tracker.clear()
        return result

    def _note_how_the_episode_ended(self) -> None:
        """Check for unfinished episodes before a reset, if the scores depend on their ends."""
        needs_ends = self._tracker.history == "episode"
        if other_env := self._other_env:
            needs_ends |= other_env.finder.waits_for_the_end
            is_finished = other_env.finder.over
            is_running = other_env.is_running
        elif self._listener:
            match = self._listener.core.match
            is_finished = match.races >= match.config.match_races
            is_running = match.races > 0
        if is_finished:
            self._cut_episodes.record_finished()
        elif is_running and needs_ends:
            self._cut_episodes.record_cut()


TemporalFairnessMonitor.__new__.__wrapped__ = OneGameMonitor.__init__  # type: ignore[attr-defined]  # for help()


class PettingZooMonitor(OneGameMonitor):
    """The base class of the parallel and AEC monitors, which forwards the env's attributes."""

    if TYPE_CHECKING:
        possible_agents: list[str]

        def __getattr__(self, name: str) -> Any: ...


def listen_to(
    core: HoneyJarParallelEnv, agents: Sequence[Hashable] | None, options: dict[str, Any]
) -> MatchListener:
    """Create a listener with a tracker of these options, and attach it to the game."""
    seats, options = seats_and_options(core.match, agents, options)
    game = core.config if len(seats) == core.config.n_agents else None
    listener = MatchListener(core, seats)
    listener.sees_all_rewards = True
    source = StepSource(game, listener, sees_rewards=True)
    listener.tracker = FairnessTracker(len(seats), **options, _source=source)
    core.match.listeners.append(listener)
    core.renderer.watcher = listener.tracker
    return listener


def seats_and_options(
    match: Match, agents: Sequence[Hashable] | None, options: dict[str, Any]
) -> tuple[list[int], dict[str, Any]]:
    """Return the seats of the scored agents, and the options with the game's defaults."""
    game = match.config
    weights = match.weights
    scored = list(game.agents if agents is None else agents)
    seats = list(range(game.n_agents))
    if scored != list(game.agents) and set(scored) <= set(game.agents):
        seats = [game.agents.index(str(agent)) for agent in scored]
        if weights:
            picked = np.take(weights, seats)
            weights = (picked / picked.sum()).tolist()
    elif len(scored) != game.n_agents:
        raise InputError(
            f"agents must be some of {listing(game.agents)}, or a new name for each of them."
        )
    is_everyone = len(scored) == game.n_agents
    if not is_everyone and game.episodic:
        raise InputError('With history="episode" the monitor scores all agents: leave out agents.')
    is_resumed = options.get("resume", False) is not False
    if is_resumed and not is_everyone and (game.has_flags or shapers_of(match)):
        raise InputError(
            "A log of some agents cannot bring back the game's flags, queue or waits: use "
            "state_dict() and load_state_dict()."
        )
    defaults = {
        "payoff": game.payoff,
        "weights": weights,
        "history": game.history,
        "agents": scored,
    }
    return seats, defaults | options
