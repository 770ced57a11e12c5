"""Pictures of a match: text, an image, or a window."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import check_choice
from honeyjar_env.base.errors import require, warn_user
from honeyjar_env.envs.types import Frame
from honeyjar_env.game.match import Match

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}


def as_text(match: Match) -> str:
    """Draw each corridor as a line: `@` is the agent, `U` the jar and `*` an arrival."""
    config = match.config
    lines = []
    for seat, (agent, position) in enumerate(zip(config.agents, match.positions, strict=True)):
        cells = ["."] * config.goal + ["U"]
        cells[position] = "@"
        mark = " *" if seat in match.last_arrivals else ""
        lines.append(f"{agent:<{len(config.agents[-1])}}  {' '.join(cells)}{mark}")
    return "\n".join([f"races finished: {match.races}, round: {match.rounds}", *lines])


class Watcher(Protocol):
    def recent(self) -> Mapping[str, float]: ...


class Renderer:
    """A renderer for one render mode, which owns the window if there is one."""

    def __init__(self, mode: str | None) -> None:
        modes = RENDER_METADATA["render_modes"]
        self.mode = None if mode is None else check_choice("render_mode", mode, modes)
        self.watcher: Watcher | None = None  # a monitor, whose scores are drawn too
        self._clock: Any = None
        if self.mode == "human":
            require("pygame", "render")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_clock": None}

    def render(self, match: Match) -> Frame:
        if self.mode == "ansi":
            return as_text(match)
        if self.mode is None:
            warn_user('Nothing to render: make the env with render_mode="ansi".')
            return None
        from honeyjar_env.envs.picture import draw_match  # imported late, because it loads Pillow

        image = draw_match(match, self.watcher.recent() if self.watcher else None)
        if self.mode == "rgb_array":
            return image
        self._show(image)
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
