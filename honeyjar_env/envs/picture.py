"""One frame of a match: who runs, who won the latest races, and the recent scores."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from honeyjar_env.game.match import LATEST, Match

_PAPER = "#ffffff"
_FLOOR = "#efede7"
_FAINT = "#86837a"
_INK = "#282828"
_HONEY = "#f5be3c"
_COMB = "#fdf0d5"
_LID = "#8a5a1e"
_RUNNER = "#0072b2"  # this and the next are of Okabe and Ito's palette
_TIE = "#d55e00"  # ties differ in shape too
_WIDTH = 512
_TOP = 58
_BOTTOM = 54
# Places along x.
_LANES = (84, 232)
_JAR = 272
_STRIP = 312
_RIGHT = 500
_SHARP = 2  # it is drawn larger and scaled down, which smooths the edges
_NAMED = 64  # the most agents whose names fit


def draw_match(match: Match, scores: Mapping[str, float] | None = None) -> NDArray[np.uint8]:
    """Draw a match as an RGB image, whose sides are multiples of 16 as videos require."""
    n = match.config.n_agents
    row = min(30, max(13, 360 / n)) if n <= _NAMED else 13 * _NAMED / n
    height = 16 * math.ceil((_TOP + max(n * row, 80) + _BOTTOM) / 16)
    top = _TOP + (height - _TOP - _BOTTOM - n * row) / 2
    canvas = _Canvas(height)
    _draw_heading(canvas, match)
    _draw_lanes(canvas, match, top, row)
    _draw_jar(canvas, top + n * row / 2)
    _draw_strip(canvas, match, top, row)
    _draw_footing(canvas, scores, height)
    return np.array(canvas.image.reduce(_SHARP))


class _Canvas:
    def __init__(self, height: int) -> None:
        self.image = Image.new("RGB", (_WIDTH * _SHARP, height * _SHARP), _PAPER)
        self._pen = ImageDraw.Draw(self.image)

    def text(
        self, x: float, y: float, text: str, size: float = 12, ink: str = _INK, anchor: str = "lm"
    ) -> None:
        self._pen.text((x * _SHARP, y * _SHARP), text, ink, _font(size * _SHARP), anchor)

    def box(self, x: float, y: float, w: float, h: float, fill: str, radius: float = 0) -> None:
        """Draw a rectangle centred on (x, y)."""
        left = (x - w / 2) * _SHARP
        top = (y - h / 2) * _SHARP
        corners = left, top, left + max(w * _SHARP - 1, 0), top + max(h * _SHARP - 1, 0)
        self._pen.rounded_rectangle(corners, radius * _SHARP, fill)

    def dot(self, x: float, y: float, size: float, fill: str) -> None:
        self.box(x, y, size, size, fill, size / 2)

    def cross(self, x: float, y: float, size: float) -> None:
        for slope in (-1, 1):
            ends = [(x + side * size / 2, y + side * slope * size / 2) for side in (-1, 1)]
            self._pen.line([(a * _SHARP, b * _SHARP) for a, b in ends], _TIE, 2 * _SHARP)


@functools.cache
def _font(size: float) -> Any:
    return ImageFont.load_default(size)


def _draw_heading(canvas: _Canvas, match: Match) -> None:
    last = match.last_arrivals
    over = _is_over(match)
    canvas.text(12, 18, f"Race {match.races + (not over):,}", 17)
    if match.races:
        result, ink = ("nobody arrived", _INK) if not last else (f"{len(last)} agents tied", _TIE)
        if len(last) == 1:
            result = f"{match.config.agents[last[0]]} won"
            ink = _RUNNER
        canvas.text(_RIGHT, 18, result if over else f"before: {result}", 15, ink, "rm")
    canvas.text(_LANES[0], 46, "corridors", ink=_FAINT)
    canvas.text(_STRIP, 46, f"the last {LATEST} races", ink=_FAINT)


def _draw_lanes(canvas: _Canvas, match: Match, top: float, row: float) -> None:
    left, right = _LANES
    goal = match.config.goal
    size = max(min(0.7 * row, 18), 2)
    tied = match.positions.count(goal) > 1
    for seat, (agent, cell) in enumerate(zip(match.config.agents, match.positions, strict=True)):
        y = top + (seat + 0.5) * row
        if match.config.n_agents <= _NAMED:
            canvas.text(12, y, agent, min(row - 1, 14))
        canvas.box((left + right) / 2, y, right - left, 0.8 * row, _FLOOR)
        canvas.box(right - 12, y, 24, 0.8 * row, _COMB)
        places = np.linspace(left + 12, right - 12, goal + 1)
        for x in places[:: math.ceil(goal / 12)]:
            canvas.dot(x, y, min(3, size / 3), _FAINT)
        canvas.box((places[0] + places[cell]) / 2, y, places[cell] - places[0], size / 5, _RUNNER)
        ink = _TIE if tied and cell == goal else _RUNNER if cell else _FAINT
        canvas.dot(places[cell], y, size, ink)


def _draw_jar(canvas: _Canvas, y: float) -> None:
    canvas.box(_JAR, y - 20, 32, 12, _COMB)
    canvas.box(_JAR, y + 6, 50, 48, _HONEY, 13)
    canvas.box(_JAR, y - 27, 38, 9, _LID, 3)
    canvas.box(_JAR, y + 7, 40, 17, _PAPER, 3)
    canvas.text(_JAR, y + 7, "honey", 11, _LID, "mm")


def _draw_strip(canvas: _Canvas, match: Match, top: float, row: float) -> None:
    step = (_RIGHT - _STRIP) / LATEST
    middle = (_STRIP + _RIGHT) / 2
    for seat in range(match.config.n_agents):
        canvas.box(middle, top + (seat + 0.5) * row, _RIGHT - _STRIP, 0.8 * row, _FLOOR)
    for age, arrivals in enumerate(reversed(match.latest)):
        for seat in arrivals:
            x = _RIGHT - (age + 0.5) * step
            y = top + (seat + 0.5) * row
            if len(arrivals) == 1:
                canvas.box(x, y, step - 1, max(0.8 * row, 2), _RUNNER)
            else:
                canvas.cross(x, y, min(step - 3, 0.6 * row))


def _draw_footing(canvas: _Canvas, scores: Mapping[str, float] | None, height: int) -> None:
    y = height - 38
    canvas.dot(_LANES[0] + 5, y, 10, _FAINT)
    canvas.dot(_LANES[0] + 81, y, 10, _RUNNER)
    canvas.box(_STRIP + 5, y, 8, 12, _RUNNER)
    canvas.cross(_STRIP + 96, y, 7)
    labels = {_LANES[0]: "stays", _LANES[0] + 76: "runs", _STRIP: "solo win", _STRIP + 91: "tie"}
    for x, label in labels.items():
        canvas.text(x + 15, y, label)
    if scores is not None:
        canvas.text(12, height - 15, "recent", 14, _FAINT)
        for x, name in ((_LANES[0], "RP"), (190, "cadence"), (_STRIP, "CALT")):
            value = scores[name.lower()]
            canvas.text(x, height - 15, f"{name} {value:.2f}".replace("nan", "-"), 14)


def _is_over(match: Match) -> bool:
    """Return whether the agents still stand where the last race ended."""
    return match.config.goal in match.positions or match.rounds >= match.config.max_rounds
