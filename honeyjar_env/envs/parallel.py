"""The game in PettingZoo's parallel API. The other scalar envs are built on this one."""

from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from honeyjar_env.base.checks import InputError, known_options, listing
from honeyjar_env.envs.actions import checked_moves, not_running, starts_new_match
from honeyjar_env.envs.render import RENDER_METADATA, Renderer
from honeyjar_env.game.config import GAME_OPTIONS, GameConfig
from honeyjar_env.game.match import Match, Observation, state_bounds

Observations = dict[str, Observation]
Infos = dict[str, dict[str, float]]
StepResult = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]
INFO_KEYS = ("arrived", "won", "race_over")


class HoneyJarParallelEnv(ParallelEnv):
    """n agents race along their corridors for one jar, again and again.

    ## Actions
    `Discrete(2)`: 0 stays, 1 moves one cell.

    ## Observations
    A flat float32 `Box`: the n positions, then, for Type-B, n flags from the previous race.

    ## Rewards
    Each arrival gets what `payoff` gives for that many arrivals; all others get 0.

    ## Episode end
    One race: terminated by an arrival, truncated if empty. With `races_per_episode` above 1, it
    is truncated after the last of them.

    ## History
    It outlives `reset()`, seeded or not. `reset(options={"new_match": True})` clears it.
    """

    metadata = {"name": "honeyjar_v0", "is_parallelizable": True, **RENDER_METADATA}  # noqa: RUF012

    def __init__(self, config: GameConfig, render_mode: str | None = None) -> None:
        self.config = config
        self.match = Match(config)
        self._renderer = Renderer(render_mode)
        self.render_mode = self._renderer.mode
        self.possible_agents = list(config.agents)
        self.agents: list[str] = []
        self.state_space = state_space(config)
        self.observation_spaces = {agent: state_space(config) for agent in self.possible_agents}
        self.action_spaces: dict[str, Any] = {a: spaces.Discrete(2) for a in self.possible_agents}
        self._in_seat_order = itemgetter(*self.possible_agents)
        self._races_left = 0
        # Copying a dict is several times quicker than building one.
        self._zero = dict.fromkeys(self.possible_agents, 0.0)
        self._false = dict.fromkeys(self.possible_agents, False)
        self._true = dict.fromkeys(self.possible_agents, True)

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode. The game has no randomness, so the seed changes nothing."""
        if (seed is not None or options is not None) and starts_new_match(seed, options):
            self.match.clear()
        self.match.start_race()
        self.agents = self.possible_agents[:]
        self._races_left = self.config.races_per_episode
        return self._views(0.0)

    def step(self, actions: dict[str, Any]) -> StepResult:
        agents, match = self.agents, self.match
        if not agents:
            raise not_running()
        try:
            moves = bytes(self._in_seat_order(actions))  # takes any integer, and nothing else
            legal = max(moves) <= 1 and len(actions) == len(moves)
        except (LookupError, TypeError, ValueError):
            legal = False
        arrivals = match.play_round(moves if legal else checked_moves(actions, agents))
        rewards = self._zero.copy()
        if arrivals is None:
            observations, infos = self._views(0.0)
            return observations, rewards, self._false.copy(), self._false.copy(), infos

        self._races_left -= 1
        one_race = self.config.races_per_episode == 1
        if not one_race:
            match.start_race()
        if not self._races_left:
            self.agents = []
        observations, infos = self._views(1.0)
        payout, won = match.payouts[len(arrivals)], float(len(arrivals) == 1)
        for seat in arrivals:
            rewards[agents[seat]] = payout
            infos[agents[seat]] = {"arrived": 1.0, "won": won, "race_over": 1.0}
        terminations = self._true if one_race and arrivals else self._false
        truncations = self._false if self.agents or terminations is self._true else self._true
        return observations, rewards, terminations.copy(), truncations.copy(), infos

    def state(self) -> Observation:
        """The positions and flags in seat order, whatever `egocentric` is."""
        return self.match.state()

    def render(self, *_: Any) -> Any:
        """Text, an image or a window. RLlib passes an argument, which is ignored."""
        return self._renderer.render(self.match)

    def close(self) -> None:
        self._renderer.close()

    def _views(self, race_over: float) -> tuple[Observations, Infos]:
        if self.render_mode == "human":
            self.render()
        agents = self.possible_agents
        infos = {agent: {"arrived": 0.0, "won": 0.0, "race_over": race_over} for agent in agents}
        return dict(zip(agents, self.match.observations())), infos  # noqa: B905

    def _known(self, agent: str) -> str:
        if agent not in self._zero:
            raise InputError(f"Unknown agent {agent!r}: the agents are {listing(self._zero)}.")
        return agent


def state_space(config: GameConfig) -> spaces.Box:
    """The space of the state, and of every seat's view of it."""
    return spaces.Box(0, state_bounds(config), dtype=np.float32)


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
    **misspelt: Any,
) -> HoneyJarParallelEnv:
    """The game as a PettingZoo `ParallelEnv`; docs/game.md says what each option does.

    >>> game = parallel_env(n_agents=2, n_positions=2)
    >>> _ = game.reset()
    >>> game.step({"agent_0": 1, "agent_1": 0})[1]
    {'agent_0': 100.0, 'agent_1': 0.0}
    """
    known_options(misspelt, (*GAME_OPTIONS, "render_mode"))
    rules = n_positions, r_high, max_rounds, races_per_episode, egocentric
    return HoneyJarParallelEnv(GameConfig(n_agents, observation, payoff, *rules), render_mode)
