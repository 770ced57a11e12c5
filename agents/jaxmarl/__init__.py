"""The game as a JaxMARL env, for training loops that are compiled as a whole."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from honeyjar_env.base.checks import check_bool
from honeyjar_env.base.errors import InputError, require
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, parallel_env
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.shaping.settings import GAIN_KINDS
from honeyjar_env.shaping.shaper import new_rules

require("jaxmarl", "jax")

import jax
import jax.numpy as jnp
from jax import Array
from jaxmarl.environments import spaces
from jaxmarl.environments.multi_agent_env import MultiAgentEnv

from honeyjar_env.agents.jaxmarl import rules
from honeyjar_env.agents.jaxmarl.rules import JaxGameConfig, JaxState
from honeyjar_env.agents.jaxmarl.turns import JaxShaping

__all__ = ["jaxmarl_env"]
JaxByAgent = dict[str, Array]
JaxStep = tuple[JaxByAgent, JaxState, JaxByAgent, JaxByAgent, dict[str, Array]]


class HoneyJarJaxEnv(MultiAgentEnv):
    """The game behind JaxMARL's API. It has no randomness, so every PRNG key is ignored.

    ## Actions
    0 stays. A compiled function cannot refuse a value, so any other moves.

    ## Infos
    `arrived` and `won` have the shape (n,), and `race_over` is one number unless `infos_by_agent`.

    ## Restarts
    `step` starts the next episode by itself and keeps the history. `reset` starts a new match.
    """

    def __init__(self, game: HoneyJarParallelEnv, infos_by_agent: bool = False) -> None:
        super().__init__(game.config.n_agents)
        self._shape_of_race_over = (self.num_agents,) if infos_by_agent else ()
        self.config = game.config
        turns = new_rules(game.config, game.shaping, game.shaper.shares)[0] if game.shaper else None
        self.rules = JaxGameConfig(game.config, JaxShaping(turns) if turns else None)
        self._views = game.views
        everything = list(range(game.state_space.shape[0]))
        self._all_see_the_world = all(view == everything for view in game.views.tolist())
        for agent in self.agents:
            self.observation_spaces[agent] = _box(game.observation_space(agent))
            self.action_spaces[agent] = spaces.Discrete(2)
        self.state_space = _box(game.state_space)
        self.state_size = game.state_space.shape[0]

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[JaxByAgent, JaxState]:
        state = rules.new_match(self.rules)
        return self.get_obs(state), state

    @partial(jax.jit, static_argnums=0)
    def step(
        self,
        key: Array,
        state: JaxState,
        actions: Mapping[str, Array],
        reset_state: JaxState | None = None,
    ) -> JaxStep:
        """Step the game and restart a finished episode, without clearing the history.

        JaxMARL's own `step` would restart through `reset`, which starts a new match.
        """
        _, state, rewards, dones, infos = self.step_env(key, state, actions)
        restarted = rules.next_episode(self.rules, state) if reset_state is None else reset_state
        state = rules.select(state.done, restarted, state)
        return self.get_obs(state), state, rewards, dones, infos

    def step_env(self, key: Array, state: JaxState, actions: Mapping[str, Array]) -> JaxStep:
        """Step the game without restarting a finished episode."""
        moves = jnp.stack([jnp.reshape(actions[agent], ()) != 0 for agent in self.agents])
        state, result = rules.play_round(self.rules, state, moves)
        won = result.arrived & (result.arrived.sum() == 1)
        race_over = jnp.broadcast_to(result.race_over, self._shape_of_race_over)
        flags = {"arrived": result.arrived, "won": won, "race_over": race_over}
        infos = {name: flag.astype(jnp.float32) for name, flag in flags.items()}
        rewards = dict(zip(self.agents, result.rewards, strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], state.done)
        return self.get_obs(state), state, rewards, dones, infos

    def get_obs(self, state: JaxState) -> JaxByAgent:
        world = self.get_world_state(state)
        if self._all_see_the_world:  # this avoids n gathers
            return dict.fromkeys(self.agents, world)
        return {agent: world[view] for agent, view in zip(self.agents, self._views, strict=True)}

    def get_world_state(self, state: JaxState) -> Array:
        """Return the state for a centralised critic, equal to `parallel_env().state()`."""
        return rules.world_state(self.rules, state)

    def get_avail_actions(self, state: JaxState) -> JaxByAgent:
        return {agent: jnp.ones(2, bool) for agent in self.agents}


def _box(space: Any) -> Any:
    return spaces.Box(space.low, space.high, space.shape)


def jaxmarl_env(*, infos_by_agent: bool = False, **options: Unpack[GameOptions]) -> HoneyJarJaxEnv:
    """Create the game as a JaxMARL `MultiAgentEnv`, with pure `reset` and `step` functions.

    They work under `jit`, `vmap` and `scan`. `get_world_state(state)` serves a central critic.

    Args:
        infos_by_agent: give `race_over` once for each agent, as JaxMARL's baselines assume.
        **options: of the game, as in `parallel_env`.

    Returns:
        The env. `step` starts the next episode by itself, and keeps the history.

    Raises:
        InputError: for `render_mode`, for the shapings `rp`, `calt` and `cadence`, and under
            shaping for weights that are not simple fractions.

    Examples:
        >>> env = jaxmarl_env(n_agents=2, n_positions=2)
        >>> key = jax.random.key(0)
        >>> _, state = env.reset(key)
        >>> env.step(key, state, {"agent_0": 1, "agent_1": 0})[4]["won"].tolist()
        [1.0, 0.0]
    """
    if options.get("render_mode") is not None:
        raise InputError("jaxmarl_env takes no render_mode: draw a parallel_env in its place.")
    game = parallel_env(**options)
    if game.shaping and game.shaping.kind in GAIN_KINDS:
        raise InputError(
            f"jaxmarl_env takes no {game.shaping.kind} shaping: use queue or wait, or vector_env."
        )
    return HoneyJarJaxEnv(game, check_bool("infos_by_agent", infos_by_agent))
