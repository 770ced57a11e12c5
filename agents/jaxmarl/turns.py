"""The `queue` and `wait` shapings in JAX. A test holds them equal to `shaping/turns.py`."""

import math
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from honeyjar_env.base.errors import InputError
from honeyjar_env.shaping import turns as plain

_MOST_TICKS = 500_000  # per race; the other envs treat clocks within 1e-6 as equal


class JaxQueueState(NamedTuple):
    """The state of the shaping in one match."""

    places: Array  # (n,): ranks in the queue, or waits
    clocks: Array  # (n,): when each one's turn comes, or its saved-up head start, in ticks
    echoes: Array  # (n, n): how the last n races ended for each agent, oldest first; or (0, n)


class JaxShaping:
    """The `queue` and `wait` rules, with clocks in whole ticks because JAX lacks float64."""

    def __init__(self, settings: plain.Turns) -> None:
        n = len(settings.places)
        self.settings = settings
        self.ticks = 2 * n * _common_denominator(settings.cycles)
        if self.ticks > _MOST_TICKS or self.ticks * max(settings.cycles) >= 2**30:
            raise InputError(
                "Under shaping, jaxmarl_env takes only weights that are simple fractions, such "
                "as 0.5, 0.3 and 0.2: round them."
            )
        self.cycles = self._in_ticks(settings.cycles)
        self.limits = np.array(settings.limits, np.int32)

    def first(self) -> JaxQueueState:
        n = len(self.limits)
        remembered = n if len(self.settings.echoes) else 0
        return JaxQueueState(
            places=jnp.array(self.settings.first_places, jnp.int32),
            clocks=jnp.array(self._in_ticks(self.settings.first_clocks)),
            echoes=jnp.full((remembered, n), plain.NO_RACE, jnp.int8),
        )

    def shape(self, turns: JaxQueueState, arrived: Array, rewards: Array) -> Array:
        settings = self.settings
        due_place = 0 if settings.queue else self.limits
        out_of_turn = arrived & (turns.places != due_place)
        if not settings.ties_pay:
            rewards = jnp.where(arrived.sum() > 1, 0.0, rewards)
        if settings.forfeit:
            rewards = jnp.where(out_of_turn, 0.0, rewards)
        return rewards - settings.fine * out_of_turn

    def after_race(self, turns: JaxQueueState, arrived: Array) -> JaxQueueState:
        if self.settings.queue:
            return self._rejoin(turns, arrived)
        return self._advance_waits(turns, arrived)

    def shown(self, turns: JaxQueueState) -> list[Array]:
        """Return the observation blocks that follow the positions and flags."""
        if not len(turns.echoes):
            return [turns.places]
        is_rested = turns.places == self.limits
        return [turns.places, is_rested, *(turns.echoes[0] == echo for echo in range(plain.ECHOES))]

    def _rejoin(self, turns: JaxQueueState, arrived: Array) -> JaxQueueState:
        """Move a solo winner back in the queue, to one of its cycles behind the front."""
        is_solo = arrived.sum() == 1
        cycle = (self.cycles * arrived).sum()
        place_left = (turns.places * arrived).sum()
        clocks = turns.clocks - turns.clocks.min()
        is_behind = clocks > cycle
        others_places = turns.places - (turns.places > place_left) + is_behind
        winners_place = (~arrived & ~is_behind).sum(dtype=jnp.int32)
        places = jnp.where(arrived, winners_place, others_places)
        clocks = jnp.where(arrived, self.cycles, clocks)
        return turns._replace(
            places=jnp.where(is_solo, places, turns.places),
            clocks=jnp.where(is_solo, clocks, turns.clocks),
        )

    def _advance_waits(self, turns: JaxQueueState, arrived: Array) -> JaxQueueState:
        count = arrived.sum()
        restarts = arrived & (self.settings.ties_restart | (count == 1))
        saved = turns.clocks + (self.limits + 1) * self.ticks - self.cycles
        longer = jnp.minimum(turns.places + 1, self.limits)
        mine = jnp.where(count == 1, plain.I_WON, plain.I_TIED)
        theirs = jnp.where(count == 1, plain.ANOTHER_WON, plain.OTHERS_TIED)
        theirs = jnp.where(count == 0, plain.WAS_EMPTY, theirs)
        echo = jnp.where(arrived, mine, theirs).astype(jnp.int8)
        return JaxQueueState(
            places=jnp.where(restarts, saved // self.ticks, longer),
            clocks=jnp.where(restarts, saved % self.ticks, turns.clocks),
            echoes=jnp.vstack([turns.echoes, echo])[1:],
        )

    def _in_ticks(self, races: plain.PerAgent) -> plain.PerAgent:
        return np.rint(np.array(races) * self.ticks).astype(np.int32)


def _common_denominator(cycles: plain.PerAgent) -> int:
    """Return the cycles' common denominator, which is huge unless they are simple fractions."""
    denominators = []
    for cycle in cycles:
        simple = Fraction(cycle).limit_denominator(1000)
        exact = simple if math.isclose(simple, cycle, abs_tol=1e-8) else Fraction(cycle)
        denominators.append(exact.denominator)
    return math.lcm(*denominators)
