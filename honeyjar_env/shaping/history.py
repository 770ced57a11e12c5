"""The stored form of our game's history: its flags, queue and waits."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from honeyjar_env.base.checks import check_stored_options
from honeyjar_env.base.errors import InputError
from honeyjar_env.game.config import GameConfig
from honeyjar_env.game.match import Match
from honeyjar_env.shaping.gains import CHANGING_GAINS, DISTINCT, SIZE, WINNER, GainState
from honeyjar_env.shaping.settings import GAIN_KINDS
from honeyjar_env.shaping.shaper import Shaper
from honeyjar_env.shaping.turns import CHANGING_TURNS, ECHOES, Turns, show_turns

History = dict[str, Any]
ShapingState = Turns | GainState


class CheckedHistory(NamedTuple):
    races: int
    flags: list[int]
    rules: list[dict[str, Any]]


def history_state(
    game: GameConfig, races: int, flags: list[int], rules: Sequence[ShapingState]
) -> History:
    """Return the stored form of a history. Compiled games may give `races` modulo n."""
    return {
        "options": _options(game, rules),
        "races": races,
        "flags": list(flags),
        "shaping": [_rules_state(rule) for rule in rules],
    }


def stored_history(game: dict[str, Any], present: History) -> History:
    """Return a stored game's history, or `present` if it has none and the game needs none."""
    if "history" in game:
        stored: History = game["history"]
        return stored
    if present["flags"] or present["shaping"] or present["options"]["races_per_episode"]:
        raise InputError(
            "This state holds no flags, queue or waits, which this game needs: pass the "
            "state_dict() of a monitor around it."
        )
    return present


def checked_history(
    history: History, game: GameConfig, rules: Sequence[ShapingState]
) -> CheckedHistory | None:
    """Validate a stored history, and return None if its match was already over."""
    check_stored_options(history["options"], _options(game, rules))
    n = game.n_agents
    races = int(_numbers([history["races"]], 1, np.inf)[0])
    flags = _numbers(history["flags"], n if game.has_flags else 0, 1).astype(int).tolist()
    stored = [_checked_rules(*pair) for pair in zip(history["shaping"], rules, strict=True)]
    is_over = game.episodic and races >= game.match_races
    return None if is_over else CheckedHistory(races, flags, stored)


def load_rules(rules: ShapingState, stored: dict[str, Any]) -> None:
    """Load the shaping state in place, because the envs hold references to these arrays."""
    if isinstance(rules, Turns):
        rules.places[:] = stored["places"]
        rules.clocks[:] = stored["clocks"]
        rules.echoes[:] = stored["echoes"]
        rules.oldest[0] = 0
    else:
        rules.digest[:, SIZE] = stored["sizes"]
        rules.digest[:, WINNER] = stored["winners"]
        rules.digest[:, DISTINCT] = stored["distinct"]
        rules.idle[:] = stored["idle"]
        rules.value[0] = stored["score"]


def changing_parts(rules: ShapingState) -> Sequence[str]:
    return CHANGING_TURNS if isinstance(rules, Turns) else CHANGING_GAINS


def copy_rules(rules: ShapingState) -> Any:
    """Copy the shaping state, so that later races do not change it."""
    parts = {name: getattr(rules, name).copy() for name in changing_parts(rules)}
    return rules._replace(**parts)


def history_of(match: Match) -> History:
    return history_state(match.config, match.races, match.flags, _rules_in(match))


def load_history(match: Match, history: History) -> Callable[[], None]:
    """Validate a history, and return a function that restores it without notifying monitors."""
    checked = checked_history(history, match.config, _rules_in(match))

    def load() -> None:
        match.clear(listeners=shapers_of(match))
        match.start_race()
        if checked is None:
            return
        match.races = checked.races
        match.flags = checked.flags
        for shaper, rules, stored in zip(
            shapers_of(match), _rules_in(match), checked.rules, strict=True
        ):
            load_rules(rules, stored)
            if shaper.turns:
                show_turns(shaper.turns, shaper.shown)

    return load


def shapers_of(match: Match) -> list[Shaper]:
    """Return the shapers of a match, including those of the env's wrappers."""
    return [
        listener for listener in match.listeners if isinstance(listener, Shaper) and listener.rules
    ]


def _rules_in(match: Match) -> list[ShapingState]:
    return [shaper.rules for shaper in shapers_of(match) if shaper.rules]


def _options(game: GameConfig, rules: Sequence[ShapingState]) -> dict[str, Any]:
    """Return the game options that determine what a history holds."""
    return {
        "n_agents": game.n_agents,
        "observation": game.observation,
        "races_per_episode": game.races_per_episode if game.episodic else None,
        "shaping": [_kind_of(rule) for rule in rules],
    }


def _kind_of(rules: ShapingState) -> str:
    if isinstance(rules, GainState):
        return f"{GAIN_KINDS[rules.kind]} over {len(rules.digest)} races"
    if rules.queue:
        return "queue"
    return "wait with echoes" if len(rules.echoes) else "wait"


def _rules_state(rules: ShapingState) -> dict[str, Any]:
    if isinstance(rules, Turns):
        return {
            "places": np.asarray(rules.places).tolist(),
            "clocks": np.asarray(rules.clocks).tolist(),
            "echoes": np.roll(np.asarray(rules.echoes, int), -rules.oldest[0]).tolist(),
        }
    return {
        "sizes": rules.digest[:, SIZE].tolist(),
        "winners": rules.digest[:, WINNER].tolist(),
        "distinct": rules.digest[:, DISTINCT].tolist(),
        "idle": rules.idle.tolist(),
        "score": float(rules.value[0]),
    }


def _checked_rules(stored: dict[str, Any], rules: ShapingState) -> dict[str, Any]:
    """Validate stored shaping state, since compiled code uses it without bounds checks."""
    if isinstance(rules, Turns):
        n = len(rules.places)
        places = _numbers(stored["places"], n, max(rules.limits))
        clocks = _numbers(stored["clocks"], n, np.inf, lowest=-1)
        echoes = _numbers(stored["echoes"], len(rules.echoes), ECHOES - 1)
        return {
            "places": places.astype(int).tolist(),
            "clocks": clocks.tolist(),
            "echoes": echoes.astype(int).tolist(),
        }
    n = len(rules.idle)
    races = len(rules.digest)
    return {
        "sizes": _numbers(stored["sizes"], races, n),
        "winners": _numbers(stored["winners"], races, n - 1),
        "distinct": _numbers(stored["distinct"], races, n),
        "idle": _numbers(stored["idle"], n, np.inf),
        "score": float(stored["score"]),
    }


def _numbers(stored: Any, count: int, highest: float, lowest: float = 0) -> Any:
    numbers = np.array(stored, np.float64)
    if numbers.shape != (count,) or not ((numbers >= lowest) & (numbers <= highest)).all():
        raise ValueError("the game's history is out of range")
    return numbers
