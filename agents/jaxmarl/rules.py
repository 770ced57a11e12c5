"""The rules of the game as pure functions. A test holds them equal to `parallel_env`."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from honeyjar_env.agents.jaxmarl.turns import JaxQueueState, JaxShaping
from honeyjar_env.game.config import GameConfig

Tree = TypeVar("Tree")


class JaxGameConfig(NamedTuple):
    """The static configuration of a game: its options and any shaping."""

    game: GameConfig
    shaping: JaxShaping | None


class JaxHistory(NamedTuple):
    """The state that carries over from one race to the next, also across episodes."""

    flags: Array  # (n,), or (0,) if the observation type has none
    turns: JaxQueueState | None


class JaxState(NamedTuple):
    positions: Array  # (n,)
    rounds: Array  # of this race
    races: Array  # of this episode
    history: JaxHistory
    step: Array  # of this episode; JaxMARL's states all have this and `done`
    done: Array


class JaxResult(NamedTuple):
    """The outcome of one round."""

    arrived: Array  # (n,)
    race_over: Array
    rewards: Array  # (n,)


def new_match(rules: JaxGameConfig) -> JaxState:
    flags = jnp.zeros(rules.game.n_agents if rules.game.has_flags else 0, jnp.uint8)
    turns = rules.shaping.first() if rules.shaping else None
    return _new_episode(rules, JaxHistory(flags, turns))


def next_episode(rules: JaxGameConfig, state: JaxState) -> JaxState:
    return new_match(rules) if rules.game.episodic else _new_episode(rules, state.history)


def play_round(rules: JaxGameConfig, state: JaxState, moves: Array) -> tuple[JaxState, JaxResult]:
    game = rules.game
    positions = state.positions + moves
    rounds = state.rounds + 1
    arrived = positions == game.goal
    race_over = arrived.any() | (rounds >= game.max_rounds)

    rewards = arrived * jnp.asarray(game.payouts, jnp.float32)[arrived.sum()]
    if rules.shaping and state.history.turns:
        rewards = rules.shaping.shape(state.history.turns, arrived, rewards)

    if game.races_per_episode > 1:  # the next race starts by itself
        positions = jnp.where(race_over, 0, positions)
        rounds = jnp.where(race_over, 0, rounds)
    races = state.races + race_over
    history = select(race_over, _after_race(rules, state.history, arrived), state.history)
    done = races >= game.races_per_episode
    after = JaxState(positions, rounds, races, history, state.step + 1, done)
    return after, JaxResult(arrived, race_over, rewards)


def world_state(rules: JaxGameConfig, state: JaxState) -> Array:
    """Return the positions, any flags and any shaping blocks, each in seat order."""
    blocks = [state.positions, state.history.flags]
    if rules.shaping and state.history.turns:
        blocks += rules.shaping.shown(state.history.turns)
    return jnp.concatenate(blocks, dtype=jnp.float32)


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """Apply `jnp.where` to every leaf of two pytrees."""
    chosen: Tree = jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), if_true, if_false)
    return chosen


def _new_episode(rules: JaxGameConfig, history: JaxHistory) -> JaxState:
    zero = jnp.int32(0)
    positions = jnp.zeros(rules.game.n_agents, jnp.int32)
    return JaxState(positions, zero, zero, history, step=zero, done=jnp.bool_(False))


def _after_race(rules: JaxGameConfig, history: JaxHistory, arrived: Array) -> JaxHistory:
    flags, turns = history
    if rules.game.has_flags:
        table = jnp.asarray(rules.game.flag_table)
        flags = table[arrived.sum(), flags, arrived.astype(jnp.int32)]
    if rules.shaping and turns:
        turns = rules.shaping.after_race(turns, arrived)
    return JaxHistory(flags, turns)
