"""`ShareFairlyTransform`: the rule of `ShareFairly` inside a batched TorchRL env."""

import math
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch
from torchrl.data import Bounded, Unbounded

from honeyjar_env.agents.torchrl.layout import OWN_REWARD, Key, Marker, Transitions
from honeyjar_env.agents.torchrl.scoreboard import Scoreboard
from honeyjar_env.agents.torchrl.transform import FairnessTransform, Watch
from honeyjar_env.base.checks import Bools, Floats, check_bool
from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.steps import RACE, flags_to_codes
from honeyjar_env.shaping.queues import ABSENT, flags_of_step
from honeyjar_env.shaping.share_fairly import Ledger, check_slack
from honeyjar_env.tracking.checkpoints import loaded_queues, stored_queues
from honeyjar_env.wrappers.foreign_steps import NEEDS_STEPS, TOP_RETURN
from honeyjar_env.wrappers.share_fairly import ledger_for

_STATE = ("state",)


class ShareFairlyTransform(FairnessTransform):
    """A transform that does to every game of a TorchRL env what `ShareFairly` does to one.

    It appends three numbers to each group's flat `"observation"`, or else adds them as `"turn"`.
    A flat `"state"` gets those of all agents. The env's own rewards stay at `"own_reward"`, where
    `BatchMonitor` finds them. It has their scores too, as `FairnessTransform` does, and a
    collector's checkpoint holds both its scores and its credits.

    Args:
        winners: as in `BatchMonitor`.
        group: as in `BatchMonitor`.
        n_agents: as in `BatchMonitor`.
        wants: as in `BatchMonitor`.
        amounts: as in `BatchMonitor`.
        slack: as in `ShareFairly`.
        rewards: as in `ShareFairly`.
        **options: as in `BatchMonitor`. Without `amounts`, `capacity` is 1 unless it is given.

    Raises:
        InputError: if an option is unknown or out of range, or if the env is an AEC env, or has
            vectors as rewards.

    Examples:
        >>> from honeyjar_env import vector_env
        >>> from honeyjar_env.agents.torchrl import torchrl_env
        >>> env = torchrl_env(vector_env(4)).append_transform(ShareFairlyTransform())
        >>> env.rollout(5, break_when_any_done=False)["next", "agents", "own_reward"].shape
        torch.Size([4, 5, 3, 1])
    """

    def __init__(
        self,
        winners: str | Marker | None = None,
        group: str | None = None,
        n_agents: int | None = None,
        wants: Marker | None = None,
        amounts: str | Marker | None = None,
        slack: float = 4,
        rewards: bool = True,
        **options: Any,
    ) -> None:
        if amounts is None and options.get("capacity") is None:
            options["capacity"] = 1
        super().__init__(winners, group, n_agents, wants, amounts, **options)
        if self._settings.winners == TOP_RETURN:
            raise InputError(NEEDS_STEPS)
        self.slack = check_slack(slack)
        self.changes_rewards = check_bool("rewards", rewards)

    def transform_observation_spec(self, spec: Any) -> Any:
        spec = spec.clone()
        shares = self._shares()
        rewards = self.parent.full_reward_spec
        for key in shares.board.layout.rewards:
            like = rewards[key]
            spec[(*key[:-1], OWN_REWARD)] = Unbounded(like.shape, like.device, like.dtype)
        for place in shares.places:
            shape = (*place.shape, place.agents_shown * len(Ledger.lowest_shown))
            low = torch.tensor(Ledger.lowest_shown * place.agents_shown, device=spec.device)
            high = torch.tensor(Ledger.highest_shown * place.agents_shown, device=spec.device)
            low = low.expand(shape)
            high = high.expand(shape)
            if place.is_appended:
                spec[place.key] = _extended(spec[place.key], low, high)
            else:
                spec[place.key] = Bounded(low, high, shape, device=spec.device)
        return spec

    def _watch(self, env: Any) -> Watch:
        watch = super()._watch(env)
        assert watch.board
        return watch._replace(remedy=_Shares(watch.board, env, self.slack))

    def _shares(self) -> "_Shares":
        self._attached_board()
        return self.remedy  # type: ignore[no-any-return]

    def _reset(self, tensordict: Any, tensordict_reset: Any) -> Any:
        shares = self._shares()
        shares.reset(self._marked(tensordict, "_reset"))
        for key, zeros in shares.no_rewards.items():
            tensordict_reset.set((*key[:-1], OWN_REWARD), zeros.clone())
        return shares.shown_in(tensordict_reset)

    def _step(self, tensordict: Any, next_tensordict: Any) -> Any:
        self.steps_seen += 1
        shares = self._shares()
        steps = Transitions(tensordict, next_tensordict, has_time=False)
        bonuses = shares.step(steps, self._marked(tensordict, "_step"))
        own = steps.with_own_rewards(bonuses).after
        for key, bonus in bonuses.items():
            reward = next_tensordict[key]
            next_tensordict.set((*key[:-1], OWN_REWARD), own[key].clone())
            if self.changes_rewards:
                next_tensordict.set(key, reward + reward.new_tensor(bonus).reshape(reward.shape))
        return shares.shown_in(next_tensordict)


class _Place(NamedTuple):
    """An entry of the observations that shows the numbers of some agents."""

    key: Key
    is_appended: bool  # to the env's own entry
    shape: tuple[int, ...]  # without its last axis
    seats: slice | None  # None if each row shows all the agents
    agents_shown: int


class _Shares:
    """The ledger of one env's games, with the scoreboard that reads their steps."""

    def __init__(self, board: Scoreboard, env: Any, slack: float) -> None:
        layout = board.layout
        if layout.movers or layout.objectives != 1:
            raise InputError(
                "ShareFairlyTransform needs an env whose agents move at once, and whose rewards "
                "are single numbers: use its parallel form, or add up the objectives first."
            )
        self.board = board
        self.no_rewards = {key: env.full_reward_spec[key].zero() for key in layout.rewards}
        self.places = list(self._places_in(env.full_observation_spec))
        self._ledger = ledger_for(board.tracker, slack)
        self._ledger.start()

    def _places_in(self, spec: Any) -> Iterator[_Place]:
        """Yield where each group sees its numbers, and where a critic sees them all."""
        n = self.board.tracker.n_agents
        are_schedulers = self.board.layout.n_agents != n
        first = 0
        for key, zeros in self.no_rewards.items():
            group = key[:-1]
            shape = tuple(zeros.shape[:-1])
            stop = first + zeros.numel() // self.board.tracker.n_games
            seats, shown = (None, n) if are_schedulers else (slice(first, stop), 1)
            is_flat = _is_flat(spec, (*group, "observation"), shape)
            names = (f"turn_{k}".removesuffix("_1") for k in count(1))
            unused = (name for name in names if (*group, name) not in spec.keys(True))
            name = "observation" if is_flat else next(unused)
            yield _Place((*group, name), is_flat, shape, seats, shown)
            first = stop
        if _is_flat(spec, _STATE, tuple(spec.shape)):
            yield _Place(_STATE, True, tuple(spec.shape), None, n)

    def reset(self, games: Bools) -> None:
        self.board.reset(games)
        is_episodic = self.board.tracker.history == "episode"
        self._ledger.follow_resets(games, self._ledger.games["next_first"] if is_episodic else None)

    def step(self, steps: Transitions, moving: Bools) -> dict[Key, Floats]:
        """Score a step and settle it, and return the bonuses of each group."""
        batch = self.board.add(steps, moving[None])
        assert isinstance(batch.won, np.ndarray)
        flags = flags_of_step(batch.won, batch.wanted)
        own = batch.totals if batch.rewards is None else batch.rewards
        assert own is not None
        if batch.rewards is not None:
            is_present = self.board.present_agents(steps._replace(before=steps.after))
            goes_on = is_present.any(axis=-1, keepdims=True)
            flags |= flags_to_codes(~is_present & goes_on, ABSENT).ravel()
        shaped = own.flatten()
        amounts = None if batch.amounts is None else batch.amounts.flatten()
        self._ledger.step(flags, shaped, amounts, batch.kinds[0] == RACE)
        games = len(moving)
        widths = [zeros.numel() // games for zeros in self.no_rewards.values()]
        bonuses = (shaped - own.ravel()).reshape(games, -1)
        if batch.rewards is None:  # schedulers share theirs equally
            bonuses = bonuses.repeat(sum(widths), axis=1) / sum(widths)
        by_group = np.split(bonuses, np.cumsum(widths)[:-1], axis=1)
        return dict(zip(self.no_rewards, by_group, strict=True))

    def shown_in(self, tensordict: Any) -> Any:
        """Add each agent's numbers to the observations in a tensordict, and return that."""
        shown = self._ledger.shown
        for place in self.places:
            if place.seats is None:
                rows = math.prod(place.shape) // len(shown)
                numbers = shown.reshape(len(shown), 1, -1).repeat(rows, axis=1)
            else:
                numbers = shown[:, place.seats]
            entry = torch.tensor(numbers, device=tensordict.device).reshape(*place.shape, -1)
            if place.is_appended:
                own = tensordict[place.key]
                entry = torch.cat([own, entry.to(own)], dim=-1)
            tensordict.set(place.key, entry)
        return tensordict

    def state_dict(self) -> dict[str, Any]:
        return stored_queues(self._ledger) | {"monitor": self.board.tracker.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        ledger = loaded_queues(state, self._ledger, "ShareFairlyTransform")
        self.board.tracker.load_state_dict(state["monitor"])
        self._ledger = ledger


def _is_flat(spec: Any, key: Key, shape: tuple[int, ...]) -> bool:
    """Return whether an entry has one axis of floats beyond `shape`."""
    entry = spec.get(key, None)
    has_floats = getattr(getattr(entry, "dtype", None), "is_floating_point", False)
    return has_floats and tuple(entry.shape[:-1]) == shape and entry.shape[-1] > 0


def _extended(spec: Any, low: Any, high: Any) -> Any:
    """Return a flat spec with more numbers, which have these bounds."""
    shape = (*spec.shape[:-1], spec.shape[-1] + low.shape[-1])
    if not isinstance(spec, Bounded):
        return Unbounded(shape, spec.device, spec.dtype)
    low = torch.cat([spec.low, low.to(spec.low)], dim=-1)
    high = torch.cat([spec.high, high.to(spec.high)], dim=-1)
    return Bounded(low, high, shape, spec.device, spec.dtype)
