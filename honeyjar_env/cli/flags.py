"""Flags that several commands share."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from honeyjar_env.base.checks import Weights
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import OBSERVATIONS
from honeyjar_env.game.rules import PAYOFFS
from honeyjar_env.shaping.settings import KINDS, Shaping


def flag(description: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=description, metavar=metavar)


ObservationFlag = Annotated[str | None, flag(f"One of {', '.join(OBSERVATIONS)}.", metavar="NAME")]
Payoff = Annotated[str | None, flag(f"One of {', '.join(PAYOFFS)}.", metavar="NAME")]
ShapingKind = Annotated[str | None, flag(f"One of {', '.join(KINDS)}, none.", metavar="NAME")]
WeightsText = Annotated[
    str | None, flag("Target shares: 0.5,0.25,0.25 or A=2/3,B=1/3.", metavar="LIST")
]
Json = Annotated[bool, flag("Print one JSON object.", "--json")]
Report = Annotated[Path | None, flag("Write one HTML page to this new file.", metavar="FILE.html")]
Workers = Annotated[
    int | None,
    flag("How many local processes to use; by default one per core.", "--workers", "--jobs", "-j"),
]
RayAddress = Annotated[
    str | None, flag("Run on the Ray cluster at this address.", metavar="ADDRESS")
]
SeedCount = Annotated[int, flag("How many seeds to run.")]
View = Annotated[
    str | None, flag("What agents see under queue or wait shaping: all, own, or (wait only) echo.")
]
OwnRewards = Annotated[
    bool,
    flag("Under queue or wait: keep the game's rewards, and add only the view.", "--own-rewards"),
]
Positions = Annotated[int | None, flag("Cells in a corridor; 2 is the one-shot game.")]
FirstSeed = Annotated[int, flag("The first seed.")]


def parse_shaping(kind: str | None, view: str | None, own_rewards: bool = False) -> Shaping | None:
    if (view or own_rewards) and not Shaping.optional(kind):
        setting = "--view" if view else "--own-rewards"
        raise InputError(f"{setting} is a setting of --shaping queue or wait: add one of them.")
    return None if kind is None else Shaping(kind, view=view, rewards=not own_rewards)


def parse_weights(text: str | None) -> Weights:
    if text is None:
        return None
    parts = [part.rpartition("=") for part in text.split(",")]
    try:
        shares = [float(Fraction(part[2]) if "/" in part[2] else part[2]) for part in parts]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"--weights must be like 0.5,0.5 or A=2/3,B=1/3; got {text!r}.") from None
    names = [part[0].strip() for part in parts]
    return dict(zip(names, shares, strict=True)) if any(names) else shares
