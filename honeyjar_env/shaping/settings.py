"""The settings of reward shaping."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from honeyjar_env.base.checks import (
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_option_names,
)
from honeyjar_env.base.errors import InputError

TURN_KINDS = ("queue", "wait")
GAIN_KINDS = ("rp", "calt", "cadence")
KINDS = (*TURN_KINDS, *GAIN_KINDS)
NONE = "none"
VIEWS = ("all", "own", "echo")


@dataclass(frozen=True)
class Shaping:
    """A kind of shaping with its settings. Wherever one is taken, a kind's name will do.

    Args:
        kind: `queue`, `wait`, `none`, or the score whose gain is rewarded: `rp`, `calt` or
            `cadence`.
        fine: what arriving out of turn, or too early, costs, as a part of `r_high`.
        forfeit: whether such an arrival also loses what the game pays for it.
        view: whether agents see `all` of the game's observation or their `own` position only.
            The default is `own` under `wait`, and `all` under `queue`. Under `wait`, `echo` also
            shows how the race n races ago ended.
        restart: whether a wait restarts at any `arrival`, or only at a solo `win`.
        cycles: a gain is measured over the last `cycles` × n races.
        gain: every agent gets `gain` × n × `r_high` times the change in the score.
        rewards: False keeps the game's own rewards, and only adds the view of `queue` or `wait`.

    Raises:
        InputError: if a setting is out of range, or does not belong to the kind.

    Examples:
        >>> from honeyjar_env import parallel_env
        >>> env = parallel_env(n_agents=20, shaping=Shaping("wait", view="echo", rewards=False))
        >>> env.observation_space("agent_0").shape
        (8,)
    """

    kind: str = "queue"
    fine: float = 0.2
    forfeit: bool = True
    view: str | None = None
    restart: str = "arrival"
    cycles: int = 2
    gain: float = 1.0
    rewards: bool = True

    def __post_init__(self) -> None:
        kind = check_choice("shaping", self.kind, (*KINDS, NONE))
        view = self.view or ("own" if kind == "wait" else "all")
        if kind not in TURN_KINDS and view != "all":
            raise InputError(f"Only queue and wait have a view: leave it out for {kind}.")
        view = check_choice("view", view, VIEWS)
        if view == "echo" and kind != "wait":
            raise InputError('The view "echo" belongs to wait shaping: use "all" or "own".')
        if kind in GAIN_KINDS and not check_bool("rewards", self.rewards):
            raise InputError(f"{kind} shaping changes only the rewards: leave it out to keep them.")
        checked = {
            "kind": kind,
            "fine": check_float("fine", self.fine, 0),
            "forfeit": check_bool("forfeit", self.forfeit),
            "view": view,
            "restart": check_choice("restart", self.restart, ("arrival", "win")),
            "cycles": check_int("cycles", self.cycles, 1, 100),
            "gain": check_float("gain", self.gain, 0),
            "rewards": check_bool("rewards", self.rewards),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_json(self) -> dict[str, Any]:
        """Return the settings as a dict, without the default `rewards`, as older sweeps did."""
        settings = asdict(self)
        if self.rewards:
            del settings["rewards"]
        return settings

    @classmethod
    def of(cls, shaping: "ShapingLike") -> "Shaping":
        """Create the settings from a kind's name, or from a mapping of the fields."""
        if isinstance(shaping, Mapping):
            check_option_names(shaping, [field.name for field in fields(cls)])
            return cls(**shaping)
        return shaping if isinstance(shaping, Shaping) else cls(shaping)

    @classmethod
    def optional(cls, shaping: "ShapingLike | None") -> "Shaping | None":
        """Create the settings like `of` does, but return None if they ask for no shaping."""
        chosen = cls.of(NONE if shaping is None else shaping)
        return None if chosen.kind == NONE else chosen


ShapingLike = str | Shaping | Mapping[str, Any]
