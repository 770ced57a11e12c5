"""Pictures of a match: text, an image, or a window."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import choice, require
from honeyjar_env.envs.types import Frame
from honeyjar_env.game.match import Match

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_AGENT_COLOURS = [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (86, 180, 233)]
_PAPER, _FLOOR, _HONEY, _INK = (255, 255, 255), (234, 232, 226), (245, 190, 60), (40, 40, 40)
_LONGEST_SIDE = 1024


def as_text(match: Match) -> str:
    """A line per corridor: `@` is the agent, `U` the jar, and `*` marks the last arrivals."""
    config, lines = match.config, []
    for seat, (agent, position) in enumerate(zip(config.agents, match.positions, strict=True)):
        cells = ["."] * config.goal + ["U"]
        cells[position] = "@"
        mark = " *" if seat in match.last_arrivals else ""
        lines.append(f"{agent:<{len(config.agents[-1])}}  {' '.join(cells)}{mark}")
    return "\n".join([f"races finished: {match.races}, round: {match.rounds}", *lines])


def as_image(match: Match) -> NDArray[np.uint8]:
    """A row per corridor, with the jar on the right and a dot beside the last arrivals."""
    rows, columns = match.config.n_agents, match.config.n_positions + 1
    side = int(np.clip(_LONGEST_SIDE // max(rows, columns), 3, 64))
    offsets = (np.arange(side) + 0.5) / side - 0.5
    radius = np.hypot(offsets[:, None], offsets)
    square = np.maximum(np.abs(offsets[:, None]), np.abs(offsets)) < 0.46
    tiles = np.full((rows, columns, side, side, 3), _PAPER, np.uint8)
    tiles[:, :-2, square] = _FLOOR
    tiles[:, -2, square] = _HONEY
    for seat, position in enumerate(match.positions):
        tiles[seat, position, radius < 0.32] = _AGENT_COLOURS[seat % len(_AGENT_COLOURS)]
    for seat in match.last_arrivals:
        tiles[seat, -1, radius < 0.12] = _INK
    return tiles.transpose(0, 2, 1, 3, 4).reshape(rows * side, columns * side, 3)


class Renderer:
    """Draws in one mode, and owns the window if there is one."""

    def __init__(self, mode: str | None) -> None:
        modes = RENDER_METADATA["render_modes"]
        self.mode = None if mode is None else choice("render_mode", mode, modes)
        self._clock: Any = None
        if self.mode == "human":
            require("pygame", "render")

    def __getstate__(self) -> dict[str, Any]:
        return {"mode": self.mode, "_clock": None}

    def render(self, match: Match) -> Frame:
        if self.mode == "ansi":
            return as_text(match)
        if self.mode == "rgb_array":
            return as_image(match)
        if self.mode == "human":
            self._show(as_image(match))
        else:
            warnings.warn('Nothing to render: make the env with render_mode="ansi".', stacklevel=3)
        return None

    def close(self) -> None:
        if self._clock is not None:
            require("pygame", "render").display.quit()
            self._clock = None

    def _show(self, image: NDArray[np.uint8]) -> None:
        pygame = require("pygame", "render")
        picture = pygame.surfarray.make_surface(image.swapaxes(0, 1))
        if self._clock is None or pygame.display.get_surface() is None:
            pygame.display.init()
            pygame.display.set_caption("Honey Jar")
            pygame.display.set_mode(picture.get_size())
            self._clock = pygame.time.Clock()
        pygame.display.get_surface().blit(picture, (0, 0))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(RENDER_METADATA["render_fps"])
