"""The types that the envs take and return."""

from collections.abc import Mapping
from typing import Any, Protocol, SupportsIndex, TypedDict

import numpy as np
from gymnasium import Space
from numpy.typing import NDArray

from honeyjar_env.base.checks import Weights
from honeyjar_env.game.match import Observation
from honeyjar_env.shaping.settings import ShapingLike

Actions = Mapping[str, SupportsIndex]
Observations = dict[str, Observation]
Info = dict[str, Any]
Infos = dict[str, dict[str, float]]
StepResult = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]
ResetOptions = dict[str, Any] | None
Frame = str | NDArray[np.uint8] | None


class GameOptions(TypedDict, total=False):
    """The keywords that every env takes; docs/game.md says what each one does."""

    n_agents: int
    observation: str
    payoff: str
    n_positions: int
    r_high: float
    max_rounds: int
    races_per_episode: int
    egocentric: bool
    history: str
    shaping: ShapingLike | None
    weights: Weights
    render_mode: str | None


class PettingZooEnv(Protocol):
    """Any parallel or AEC env. PettingZoo ships no type annotations of its own."""

    def observation_space(self, agent: Any) -> Space[Any]: ...

    def action_space(self, agent: Any) -> Space[Any]: ...


class ParallelGame(PettingZooEnv, Protocol):
    """A PettingZoo parallel env, such as `parallel_env()` under any wrappers."""

    possible_agents: list[str]

    @property
    def agents(self) -> list[str]: ...

    @property
    def unwrapped(self) -> Any: ...

    def reset(
        self, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observations, Infos]: ...

    def step(self, actions: Actions) -> StepResult: ...

    def state(self) -> Observation: ...

    def render(self) -> Frame: ...

    def close(self) -> None: ...
