"""The compiled games as one TorchRL env, whose batch size is the number of games."""

import contextlib
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from honeyjar_env.agents.torchrl.checkpoints import CarriesScores
from honeyjar_env.agents.vector_reset import Restarter
from honeyjar_env.envs.compiled.env import VectorInfos, before_restart
from honeyjar_env.wrappers.base import find_wrapper
from honeyjar_env.wrappers.queue_observations import with_numbers
from honeyjar_env.wrappers.share_fairly import VectorShareFairly

GROUP = "agents"
_ENDS = ("done", "terminated", "truncated")


class BatchedGames(CarriesScores, EnvBase):
    """A batched env laid out like VMAS, with the agents' entries under `"agents"`."""

    def __init__(self, games: Any, device: Any = None) -> None:
        restarter = Restarter(games, "TorchRL's ObservationNorm")
        core = restarter.core
        super().__init__(device=device, batch_size=[core.n_games])
        self.games = games
        self._restarter = restarter
        self._remedy = find_wrapper(games, VectorShareFairly)
        state_space = (self._remedy or core).single_state_space
        self._shape = (core.n_games, core.seats)
        first = core.batch.seat
        self.group_map = {GROUP: list(core.config.agents[first : first + core.seats])}
        self._info_keys = [key for key in games.reset()[1] if not key.startswith("_")]
        infos = Composite(
            {key: Unbounded(self._shape) for key in self._info_keys}, shape=self._shape
        )
        observations = _spec(games.single_observation_space, self._shape)
        self.observation_spec = self._grouped(observation=observations, info=infos)
        self.observation_spec["state"] = _spec(state_space, self._shape[:1])
        self.action_spec = self._grouped(action=Categorical(2, self._shape))
        self.reward_spec = self._grouped(reward=Unbounded((*self._shape, 1)))
        ends = {key: Categorical(2, (core.n_games, 1), dtype=torch.bool) for key in _ENDS}
        self.done_spec = Composite(ends, shape=self.batch_size)

    def render(self, *_: object, **__: object) -> Any:
        """Render the first game."""
        frames = self.games.render()
        return frames and frames[0]

    def close(self, **options: Any) -> None:
        self.games.close()
        super().close(**options)

    def _set_seed(self, seed: int | None) -> None:
        self.games.reset(seed=seed)

    def _reset(self, tensordict: Any = None, **_: object) -> Any:
        mask = None if tensordict is None else tensordict.get("_reset", None)
        if mask is None:
            observations, infos = self.games.reset()
        else:
            observations, infos = self._restarter.reset(_by_game(mask).repeat(self._shape[1]))
        ends = np.zeros((len(_ENDS), len(observations)), bool)
        state = (self._remedy or self.games.unwrapped).state()
        return self._result(observations, infos, state, ends, {})

    def _step(self, tensordict: Any) -> Any:
        self.steps_seen += 1
        actions = tensordict.get((GROUP, "action")).reshape(-1).cpu().numpy()
        actions = actions.copy()  # Gymnasium's action wrappers write into it
        core = self._restarter.core
        moving = tensordict.get("_step", None)
        with contextlib.nullcontext() if moving is None else core.moving_only(_by_game(moving)):
            observations, rewards, terminated, truncated, infos = self.games.step(actions)
        state = core.final_state if "final_obs" in infos else core.state()
        if self._remedy:
            state = with_numbers(state, self._remedy.final_numbers)
        ends = np.array([terminated | truncated, terminated, truncated])
        reward = {"reward": self._tensor(rewards, 1)}
        return self._result(*before_restart(observations, infos), state, ends, reward)

    def _result(
        self, observations: Any, infos: VectorInfos, state: Any, ends: Any, more: dict[str, Any]
    ) -> Any:
        info = TensorDict({key: self._tensor(infos[key]) for key in self._info_keys}, self._shape)
        agents = {
            "observation": self._tensor(observations, *observations.shape[1:]),
            "info": info,
            **more,
        }
        by_game = torch.from_numpy(ends[:, :: self._shape[1], None].copy())
        entries = {GROUP: TensorDict(agents, self._shape), "state": torch.from_numpy(state)}
        entries |= dict(zip(_ENDS, by_game, strict=True))
        return TensorDict(entries, self.batch_size, device=self.device)

    def _tensor(self, slots: Any, *shape: int) -> Any:
        return torch.from_numpy(np.asarray(slots, np.float32).reshape(*self._shape, *shape))

    def _grouped(self, **specs: Any) -> Any:
        return Composite({GROUP: Composite(specs, shape=self._shape)}, shape=self.batch_size)


def _by_game(mask: Any) -> Any:
    return mask.reshape(-1).cpu().numpy()


def _spec(box: Any, batch: tuple[int, ...]) -> Any:
    shape = (*batch, *box.shape)
    low = torch.tensor(box.low, dtype=torch.float32).expand(shape)
    high = torch.tensor(box.high, dtype=torch.float32).expand(shape)
    return Bounded(low, high, shape, dtype=torch.float32)
