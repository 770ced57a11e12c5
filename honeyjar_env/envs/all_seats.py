"""The game with every seat in one Gymnasium action."""

from typing import Any, Unpack

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from honeyjar_env.base.errors import InputError
from honeyjar_env.envs.parallel import HoneyJarParallelEnv, parallel_env
from honeyjar_env.envs.render import RENDER_METADATA
from honeyjar_env.envs.types import GameOptions, Info, Observations, ParallelGame, ResetOptions
from honeyjar_env.game.match import Observation

GymStep = tuple[Observation, float, bool, bool, Info]


class OverParallel(gymnasium.Env[Any, Any]):
    metadata = dict(RENDER_METADATA)  # noqa: RUF012

    def __init__(self, game: ParallelGame) -> None:
        self.game = game
        self.core: HoneyJarParallelEnv = game.unwrapped
        self.match = self.core.match
        self.render_mode = self.core.render_mode

    def render(self, *_: object) -> Any:
        return self.game.render()

    def state(self) -> Observation:
        return self.game.state()

    def close(self) -> None:
        self.game.close()


class _AllSeats(OverParallel):
    def __init__(self, **options: Unpack[GameOptions]) -> None:
        super().__init__(parallel_env(**options))
        self.n_agents = self.match.config.n_agents

    def _begin(self, seed: int | None, options: ResetOptions) -> tuple[Observations, Info]:
        observations, infos = self.game.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return observations, infos["agent_0"]

    def _play(self, action: ArrayLike) -> tuple[Observations, list[float], bool, bool, Info]:
        agents = self.game.possible_agents
        moves = np.asarray(action, object)
        if moves.shape != (len(agents),):
            raise InputError(f"The action must hold {len(agents)} moves, one a seat: {action!r}.")
        observations, rewards, *_, infos = self.game.step(dict(zip(agents, moves, strict=True)))
        info = {
            key: max(agent_info[key] for agent_info in infos.values()) for key in infos["agent_0"]
        }
        return observations, list(rewards.values()), self.core.terminated, self.core.truncated, info


class JointEnv(_AllSeats):
    """`HoneyJarJoint-v0`: one controller plays every seat.

    ## Actions
    `MultiDiscrete([2] * n)`: a move for each seat.

    ## Observations
    The game's `state()`.

    ## Rewards
    The sum over the seats. In the info, `arrived` and `won` say whether any seat did.
    """

    def __init__(self, **options: Unpack[GameOptions]) -> None:
        super().__init__(**options)
        self.observation_space = self.core.state_space
        self.action_space = spaces.MultiDiscrete([2] * self.n_agents)

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        info = self._begin(seed, options)[1]
        return self.state(), info

    def step(self, action: ArrayLike) -> GymStep:
        _, rewards, terminated, truncated, info = self._play(action)
        return self.state(), sum(rewards), terminated, truncated, info


class TupleEnv(_AllSeats):
    """`HoneyJarTuple-v0`: the convention of lb-foraging, which EPyMARL takes.

    ## Actions and observations
    A `Tuple` with each seat's own.

    ## Rewards
    A list with each seat's own. The ends are single booleans, and the info is `JointEnv`'s.
    """

    def __init__(self, **options: Unpack[GameOptions]) -> None:
        super().__init__(**options)
        self.observation_space = spaces.Tuple(self.core.observation_spaces.values())
        self.action_space = spaces.Tuple(self.core.action_spaces.values())
        self.state_space = self.core.state_space

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[tuple[Observation, ...], Info]:
        observations, info = self._begin(seed, options)
        return tuple(observations.values()), info

    def step(self, action: ArrayLike) -> tuple[tuple[Observation, ...], Any, bool, bool, Info]:
        observations, rewards, terminated, truncated, info = self._play(action)
        return tuple(observations.values()), rewards, terminated, truncated, info

    def seed(self, seed: int | None = None) -> None:
        """Seed the env through Gym's old method, which EPyMARL still calls."""
        self.reset(seed=seed)
