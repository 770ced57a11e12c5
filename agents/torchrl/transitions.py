"""`Transitions`, which turns the entries of TorchRL's tensordicts into arrays by step and game."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from honeyjar_env.agents.torchrl.layout import Key
from honeyjar_env.base.checks import Bools, InputError
from honeyjar_env.tracking.arrays import as_array, flags_of

Marker = Callable[[Any], Any]  # from a step's "next" to a flag for each agent


class Transitions(NamedTuple):
    """The tensordicts before and after some steps. If `has_time`, that is their last axis."""

    before: Any
    after: Any
    has_time: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The number of steps and the number of games."""
        sizes = list(self.after.batch_size)
        steps = sizes.pop() if self.has_time else 1
        return steps, math.prod(sizes)

    def array(self, tensordict: Any, keys: Iterable[Key]) -> NDArray[Any]:
        """Concatenate these entries into an array of the shape (steps, games, values)."""
        steps, games = self.shape
        parts = [as_array(key[-1], tensordict[key]).reshape(games, steps, -1) for key in keys]
        return np.concatenate(parts, axis=2).swapaxes(0, 1)

    def comparable(self, tensordict: Any, keys: Iterable[Key]) -> dict[Key, NDArray[Any]]:
        """Return those of the entries that are plain tensors, as (steps, games, values) arrays.

        Entries whose shape differs between agents or steps cannot be stacked, and are left out.
        """
        arrays = {}
        for key in keys:
            try:
                value = tensordict.get(key, None)
            except RuntimeError:
                continue
            if torch.is_tensor(value) and not value.is_nested and value.numel():
                arrays[key] = self.array(tensordict, [key])
        return arrays

    def all_of(self, tensordict: Any, keys: Iterable[Key]) -> Bools:
        """Return a (steps, games) array that marks where all these entries are true."""
        return np.asarray(self.array(tensordict, keys).all(axis=2))

    def marked_by(self, name: str, function: Marker, n_agents: int) -> Bools:
        """Apply a user's function to each step, and return its (steps, games, agents) flags."""
        marked = []
        for step in self.after.unbind(-1) if self.has_time else [self.after]:
            what = f"What {name} returns"
            flags = flags_of(what, as_array(what, function(step)))
            shape = (*step.batch_size, n_agents)
            if flags.shape not in (shape, (*shape, 1)):
                raise InputError(f"{name} must return the shape {shape}; got {flags.shape}.")
            marked.append(flags.reshape(-1, n_agents))
        return np.array(marked)
