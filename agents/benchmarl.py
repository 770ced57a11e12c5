"""BenchMARL: a task over the compiled games, which logs exact scores."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from honeyjar_env.base.checks import require
from honeyjar_env.envs.compiled.games import vector_env
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.metrics.query import Keys, mean_metrics, score_keys
from honeyjar_env.metrics.scores import LOGGED_KEYS
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor

require("benchmarl", "benchmarl")

from benchmarl.environments import TaskClass
from torchrl.data import Composite

from honeyjar_env.agents.torchrl import GROUP, torchrl_env


class HoneyJarTask(TaskClass):
    """Pass it to BenchMARL's `Experiment` as `task`. It takes the options of `vector_env`.

    `collection/fairness/KEY` is the mean over the games that collect; evaluation plays others.
    A score of a game reads 0 until it is defined.
    """

    def __init__(
        self, window: int = 1000, keys: Keys = LOGGED_KEYS, **options: Unpack[GameOptions]
    ) -> None:
        self._game = vector_env(1, **options).config
        self._options = options
        self._window = window
        self._keys = score_keys("keys", keys)
        super().__init__("race", {**options, "window": window})

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        def make() -> Any:
            games = vector_env(num_envs, **self._options)
            watched = TemporalFairnessMonitor(games, self._window, info_keys=self._keys)
            return torchrl_env(watched, device=device)

        return make

    def log_info(self, batch: Any) -> dict[str, float]:
        """BenchMARL's own entries for infos are means over the batch; these are of its end."""
        infos = batch.get(("next", GROUP, "info"))
        table = np.array([infos[key][..., -1, 0].reshape(-1).tolist() for key in self._keys])
        games = (dict(zip(self._keys, game, strict=True)) for game in table.T.tolist())
        return mean_metrics(games, self._keys, "collection/fairness/")

    def supports_continuous_actions(self) -> bool:
        return False

    def supports_discrete_actions(self) -> bool:
        return True

    def max_steps(self, env: Any) -> int:
        return self._game.max_rounds * self._game.races_per_episode

    def has_render(self, env: Any) -> bool:
        return self._options.get("render_mode") == "rgb_array"

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return {GROUP: list(self._game.agents)}

    def observation_spec(self, env: Any) -> Any:
        return _of_group(env, "observation")

    def info_spec(self, env: Any) -> Any:
        return _of_group(env, "info")

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "honeyjar"


def _of_group(env: Any, key: str) -> Any:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key].clone()}, shape=group.shape)})
