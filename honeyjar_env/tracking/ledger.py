"""`VectorLedger`: the rule of `ShareFairly` for the arrays of any loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Weights, check_choice, check_int
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.release import SameRelease
from honeyjar_env.game.config import HISTORIES
from honeyjar_env.metrics.scorer import MAX_AGENTS, Scorer
from honeyjar_env.shaping.queues import flags_of_step
from honeyjar_env.shaping.share_fairly import Ledger
from honeyjar_env.tracking import arrays
from honeyjar_env.tracking.arrays import float_type
from honeyjar_env.tracking.checkpoints import loaded_queues, stored_queues
from honeyjar_env.tracking.many_games import MAX_GAMES


class VectorLedger(SameRelease):
    """A ledger that keeps the shares fair in many games, whose steps it takes as arrays.

    Append its `observations()` to those of the agents, and train on the rewards that `step`
    returns. Give the env's own rewards to a `VectorFairnessTracker`, to see what that costs.

    Args:
        n_games: how many games run side by side; up to 100,000.
        n_agents: how many agents play in each.
        capacity: how many agents can be served at once, from 1 to n.
        weights: as in `score`.
        slack: as in `ShareFairly`.
        history: with `"match"` the credits outlive an episode. With `"episode"` each starts anew,
            and with the next agent in front.

    Raises:
        InputError: if an option is out of range.

    Examples:
        >>> ledger = VectorLedger(n_games=1, n_agents=2)
        >>> [ledger.step([[True, False]], [[1.0, 0.0]])[0, 0].item() for _ in range(3)]
        [1.0, 0.875, 0.75]
        >>> ledger.observations()[0, 1].tolist()  # in front, at place 0, and at a price of 3/8
        [1.0, 0.0, 0.375]
    """

    def __init__(
        self,
        n_games: int,
        n_agents: int,
        capacity: int = 1,
        weights: Weights = None,
        slack: float = 4,
        history: str = "match",
    ) -> None:
        self.n_games = check_int("n_games", n_games, 1, MAX_GAMES)
        self.n_agents = check_int("n_agents", n_agents, 2, MAX_AGENTS)
        capacity = check_int("capacity", capacity, 1, self.n_agents)
        scorer = Scorer(range(self.n_agents), weights=weights)
        self._is_episodic = check_choice("history", history, HISTORIES) == "episode"
        self._ledger = Ledger(self.n_games, scorer.shares, capacity, slack)
        self._ledger.options |= {
            "n_games": self.n_games,
            "n_agents": self.n_agents,
            "capacity": capacity,
            "weights": scorer.options["weights"],
            "history": "episode" if self._is_episodic else "match",
        }
        self._ledger.start()
        self._ledger.games["next_first"] = 1  # no reset comes before the first episode
        self._has_amounts: bool | None = None  # the first step decides

    def observations(self) -> NDArray[np.float32]:
        """Return the three numbers that each agent should observe before the next step.

        Returns:
            An array of the shape (n_games, n_agents, 3): 1 if the agent is in front and else 0, its
            place from 0 to 1, and its price from -2 to 2.
        """
        return self._ledger.shown.copy()

    def step(
        self, won: Any, rewards: Any, wanted: Any = None, amounts: Any = None, done: Any = None
    ) -> NDArray[Any]:
        """Take in one step of every game. Arrays may be NumPy, PyTorch or JAX.

        Args:
            won: booleans, or 0 and 1, of the shape (n_games, n_agents).
            rewards: the env's rewards in that shape, or a scheduler's in the shape (n_games,).
            wanted: who wanted the resource, in `won`'s shape; by default everyone.
            amounts: how much each agent received, in `won`'s shape. Give them with every step or
                with none.
            done: marks the games whose episode ended with this step, in the shape (n_games,).

        Returns:
            A new NumPy array of the rewards, with each winner's bonus or charge added.

        Raises:
            InputError: if a shape or a value is wrong. Nothing changes then.
        """
        shape = self.n_games, self.n_agents
        won = arrays.as_array("won", won)
        rewards = arrays.as_array("rewards", rewards)
        if won.shape != shape or rewards.shape not in (shape, shape[:1]):
            raise InputError(
                f"won and rewards must have the shape (n_games, n_agents) = {shape}, or a "
                f"scheduler's rewards {shape[:1]}; got {won.shape} and {rewards.shape}. Pass one "
                "step at a time."
            )
        if wanted is not None:
            wanted = arrays.flags_of("wanted", arrays.with_shape("wanted", wanted, shape))
        if amounts is not None:
            amounts = arrays.checked_amounts(arrays.with_shape("amounts", amounts, shape)).flatten()
        if done is not None:
            done = arrays.flags_of("done", arrays.with_shape("done", done, shape[:1]))
        flags = flags_of_step(arrays.flags_of("won", won), wanted)
        shaped = arrays.finite_rewards(rewards).flatten()
        if self._has_amounts not in (None, amounts is not None):
            raise InputError(
                "Give amounts with every step or with none, since steps and amounts cannot be "
                "added up. An agent that received nothing has the amount 0."
            )
        self._has_amounts = amounts is not None
        self._ledger.step(flags, shaped, amounts)
        if done is not None and done.any():
            first = self._ledger.games["next_first"] if self._is_episodic else None
            self._ledger.follow_resets(done.copy(), first)
        return shaped.reshape(rewards.shape).astype(float_type(rewards), copy=False)

    def state_dict(self) -> dict[str, Any]:
        """Return everything that is needed to continue from here.

        Returns:
            Plain dicts, lists, numbers and text, which JSON and `torch.save` can hold.
        """
        return stored_queues(self._ledger)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore a checkpoint.

        Args:
            state: a `state_dict()` of a ledger with the same options.

        Raises:
            InputError: if the state is damaged, or of other options. Nothing changes then.
        """
        self._ledger = loaded_queues(state, self._ledger, "VectorLedger")
        games = self._ledger.games
        self._has_amounts = None
        if games["steps_served"].any():
            self._has_amounts = bool(games["amounts_counted"].any())
