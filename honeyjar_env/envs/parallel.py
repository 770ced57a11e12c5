"""The game in PettingZoo's parallel API. The other scalar envs are built on this one."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, Never

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import Weights, check_int, check_option_names
from honeyjar_env.base.errors import InputError, OrderError, listing
from honeyjar_env.envs.render import RENDER_METADATA, Renderer
from honeyjar_env.envs.types import Actions, Frame, Infos, Observations, ResetOptions, StepResult
from honeyjar_env.game.config import GAME_OPTIONS, GameConfig
from honeyjar_env.game.match import Arrivals, Match, Observation
from honeyjar_env.shaping.settings import Shaping, ShapingLike
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.shaping.turns import Views

INFO_KEYS = ("arrived", "won", "race_over")


def checked_move(action: Any, agent: str) -> int:
    """Validate an action of any integer type, and return it as 0 or 1."""
    try:
        move = int(action) if isinstance(action, np.bool_) else operator.index(action)
    except TypeError:
        move = None
    if move not in (0, 1):
        raise InputError(
            f"The action of {agent} must be the integer 0 (stay) or 1 (move); got {action!r}."
        )
    return move


def checked_moves(actions: Any, agents: Sequence[str]) -> bytes:
    """Validate a dict of actions, and return the moves in seat order."""
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict from agent to action; got {actions!r}.")
    if unknown := [repr(agent) for agent in actions if agent not in agents]:
        raise InputError(f"Unknown agent {listing(unknown)}: the agents are {listing(agents)}.")
    if missing := [agent for agent in agents if agent not in actions]:
        raise InputError(f"The action of {listing(missing)} is missing: all act in every round.")
    return bytes(checked_move(actions[agent], agent) for agent in agents)


def starts_new_match(seed: Any, options: Any) -> bool:
    """Validate the arguments of `reset`, and return whether they ask for a new match.

    Unknown options are allowed, because libraries pass their own.
    """
    if seed is not None:
        check_int("seed", seed, 0)
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f'options must be a dict such as {{"new_match": True}}; got {options!r}.')
    return bool(options and options.get("new_match"))


def not_running() -> OrderError:
    return OrderError("No episode is running: call reset() first, and again after each episode.")


class HoneyJarParallelEnv(ParallelEnv):
    """The game in which n agents race along their corridors for one jar, again and again.

    ## Actions
    `Discrete(2)`: 0 stays, 1 moves one cell.

    ## Observations
    A flat float32 `Box`: the n positions, then, for Type-B, n flags from the previous race.
    Under `queue` or `wait` shaping, see docs/game.md.

    ## Rewards
    Each arrival gets what `payoff` gives for that many arrivals; all others get 0. Shaping
    changes that at the end of each race.

    ## Episode end
    One race: terminated by an arrival, truncated if empty. With `races_per_episode` above 1, it
    is truncated after the last of them.

    ## History
    It outlives `reset()`, seeded or not. `reset(options={"new_match": True})` clears it, and
    so does every reset under `history="episode"`.
    """

    metadata = {"name": "honeyjar_v0", "is_parallelizable": True, **RENDER_METADATA}  # noqa: RUF012

    def __init__(
        self,
        config: GameConfig,
        render_mode: str | None = None,
        shaping: ShapingLike | None = None,
        weights: Weights = None,
    ) -> None:
        self.config = config
        self.shaping = Shaping.optional(shaping)
        self.match = Match(config, weights)
        self.shaper = Shaper.joining(self.match, self.shaping, None) if self.shaping else None
        self.renderer = Renderer(render_mode)
        self.render_mode = self.renderer.mode
        turns = self.shaper.turns if self.shaper else None
        high, self.views = Views.of(config, self.shaping, turns)
        self.possible_agents = list(config.agents)
        self.agents: list[str] = []
        self.state_space = box(high)
        self.observation_spaces = {a: box(high[self.views[0]]) for a in self.possible_agents}
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            a: spaces.Discrete(2) for a in self.possible_agents
        }
        self.terminated = self.truncated = False
        self._shown = self.shaper.shown if self.shaper else []
        self._in_seat_order = itemgetter(*self.possible_agents)
        self._episodic = config.episodic
        self._races_left = 0
        self._seed: int | None = None
        self._random: np.random.Generator | None = None
        # Copying a dict is several times quicker than building one.
        self._zero = dict.fromkeys(self.possible_agents, 0.0)
        self._flags = [dict.fromkeys(self.possible_agents, flag) for flag in (False, True)]

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers that draw from the env. The game itself has no randomness."""
        if self._random is None:
            self._random = np.random.default_rng(self._seed)
        return self._random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._random = generator

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observations, Infos]:
        """Start an episode. The seed only affects `np_random`."""
        self.begin(seed, options)
        return self._seen(0.0)

    def step(self, actions: Actions) -> StepResult:
        agents = self.agents
        if not agents:
            raise not_running()
        try:
            moves = bytes(self._in_seat_order(actions))  # takes any integer, and nothing else
            legal = max(moves) <= 1 and len(actions) == len(moves)
        except (LookupError, TypeError, ValueError):
            legal = False
        arrivals = self.play(moves if legal else checked_moves(actions, agents))
        flags = self._flags
        if arrivals is None:
            observations, infos = self._seen(0.0)
            return observations, self._zero.copy(), flags[0].copy(), flags[0].copy(), infos

        observations, infos = self._seen(1.0)
        won = float(len(arrivals) == 1)
        for seat in arrivals:
            infos[agents[seat]] = {"arrived": 1.0, "won": won, "race_over": 1.0}
        rewards = dict(zip(agents, self.rewards(arrivals)))  # noqa: B905
        terminations = flags[self.terminated].copy()
        truncations = flags[self.truncated].copy()
        return observations, rewards, terminations, truncations, infos

    def begin(self, seed: int | None, options: ResetOptions) -> bool:
        """Reset the game without building dicts, and return whether a new match starts."""
        new_match = self._episodic
        if seed is not None or options is not None:
            new_match |= starts_new_match(seed, options)
            if seed is not None:
                self._seed = int(seed)
                self._random = None
        if new_match:
            self.match.clear()
        self.match.start_race()
        self.agents = self.possible_agents[:]
        self._races_left = self.config.races_per_episode
        self.terminated = self.truncated = False
        return new_match

    def play(self, moves: Iterable[int]) -> Arrivals | None:
        """Play a round without checks or dicts, and return the arrivals if a race has ended."""
        arrivals = self.match.play_round(moves)
        if arrivals is not None:
            self._races_left -= 1
            if self._episodic:  # a checkpoint may have brought races of this episode
                self._races_left = self.config.races_per_episode - self.match.races
            if self.config.races_per_episode > 1:
                self.match.start_race()
            elif arrivals:
                self.terminated = True
            if self._races_left <= 0:
                self.agents = []
                self.truncated = not self.terminated
        return arrivals

    def rewards(self, arrivals: Arrivals) -> list[float]:
        """Return each seat's reward for the race that has just ended."""
        payout = self.match.payouts[len(arrivals)]
        shaper = self.shaper
        rewards = shaper.added[:] if shaper else [0.0] * len(self._zero)
        for seat in arrivals:
            rewards[seat] += payout * shaper.kept[seat] if shaper else payout
        return rewards

    def state(self) -> Observation:
        """Return the positions, any flags, and any ranks or waits, each in seat order."""
        match = self.match
        return np.array(match.positions + match.flags + self._shown, np.float32)

    def render(self, *_: object) -> Frame:
        """Render as text, as an image or in a window. The argument that RLlib passes is ignored."""
        return self.renderer.render(self.match)

    def close(self) -> None:
        self.renderer.close()

    def _seen(self, race_over: float) -> tuple[Observations, Infos]:
        if self.render_mode == "human":
            self.render()
        agents = self.possible_agents
        infos = {agent: {"arrived": 0.0, "won": 0.0, "race_over": race_over} for agent in agents}
        return dict(zip(agents, self.state().take(self.views))), infos  # noqa: B905

    def _known(self, agent: str) -> str:
        if agent not in self._zero:
            raise InputError(f"Unknown agent {agent!r}: the agents are {listing(self._zero)}.")
        return agent


def box(high: Observation) -> "spaces.Box[np.float32]":
    return spaces.Box(0, high, dtype=np.float32)


def parallel_env(
    n_agents: int = GameConfig.n_agents,
    observation: str = GameConfig.observation,
    payoff: str = GameConfig.payoff,
    n_positions: int = GameConfig.n_positions,
    r_high: float = GameConfig.r_high,
    max_rounds: int = GameConfig.max_rounds,
    races_per_episode: int = GameConfig.races_per_episode,
    egocentric: bool = GameConfig.egocentric,
    render_mode: str | None = None,
    shaping: ShapingLike | None = None,
    weights: Weights = None,
    history: str = GameConfig.history,
    **misspelt: Never,
) -> HoneyJarParallelEnv:
    """Create the game as a PettingZoo `ParallelEnv`. Its other forms take the same options.

    Option values ignore letter case, and take `-` for `_`.

    Args:
        n_agents: how many play, from 2 to 1,024. They are named `agent_0`, `agent_1` and so on.
        observation: `"type_a"` is the n positions. `"type_b"` adds n flags, set for the previous
            race's solo winner, and `"type_b_arrivals"` sets them for all of its arrivals.
            Under `"last_winner"` the solo winner's flag stays through ties and empty races.
        payoff: what a tie pays: `"ilf"`, `"iqf"` or `"rosenthal"`.
        n_positions: the cells of a corridor, from 2 to 1,000. With 2, a race is a single choice.
        r_high: the reward of a solo win, above 0.
        max_rounds: after so many rounds with no arrival, a race is empty. Up to 100,000.
        races_per_episode: above 1, the next race starts by itself, and the episode is truncated
            after the last.
        egocentric: rotate positions and flags so that an agent's own come first. A policy that is
            shared by all agents needs this to know which one it plays.
        render_mode: `"ansi"`, `"rgb_array"`, or `"human"` with the `render` extra.
        shaping: a `Shaping`, or the name of its kind, such as `"queue"`.
        weights: each agent's target share of the wins, for shaping and for the monitor. They must
            be positive and sum to 1. By default they are equal.
        history: `"match"` keeps flags, queues, waits and scores across resets. `"episode"` starts
            a new match at every reset.
        **misspelt: none are taken. A wrong name gets a suggestion.

    Returns:
        The env. Call `reset` before the first step.

    Raises:
        InputError: if an option is unknown or out of range.

    Examples:
        >>> game = parallel_env(n_agents=2, n_positions=2)
        >>> _ = game.reset()
        >>> game.step({"agent_0": 1, "agent_1": 0})[1]
        {'agent_0': 100.0, 'agent_1': 0.0}
    """
    check_option_names(misspelt, (*GAME_OPTIONS, "render_mode", "shaping", "weights"))
    rules = n_positions, r_high, max_rounds, races_per_episode, egocentric, history
    config = GameConfig(n_agents, observation, payoff, *rules)
    return HoneyJarParallelEnv(config, render_mode, shaping, weights)
