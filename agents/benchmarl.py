"""BenchMARL: our game as a task, and live scores for any task."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from honeyjar_env.base.errors import require, warn_user
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.envs.vector import vector_env
from honeyjar_env.game.config import GameConfig
from honeyjar_env.metrics.keys import (
    FLAT_SERVICE_KEYS,
    Keys,
    Query,
    mean_metrics,
    metric_keys,
    score_keys,
)
from honeyjar_env.metrics.scores import LOGGED_KEYS
from honeyjar_env.tracking.tracker import DEFAULT_WINDOW, default_window
from honeyjar_env.wrappers.monitor import TemporalFairnessMonitor

require("benchmarl", "benchmarl")

from benchmarl.environments import TaskClass
from benchmarl.experiment import Callback
from torchrl.data import Composite

from honeyjar_env.agents.torchrl import GROUP, BatchMonitor, FairnessTransform, torchrl_env
from honeyjar_env.agents.torchrl.checkpoints import KEY, load_or_start_afresh

_PREFIX = "collection/fairness/"


class HoneyJarTask(TaskClass):
    """Our game as a BenchMARL task, to be passed to `Experiment` as `task`.

    `collection/fairness/KEY` is the mean over the games that collect; evaluation plays others.
    A game's score is that of chance until it is defined. The games are those of `task.config`,
    which may be changed until the experiment is made. Checkpoints hold the scores.

    Args:
        window: as in `TemporalFairnessMonitor`.
        keys: the scores to log, each plain or with `recent_` before it.
        **options: of the game, as in `parallel_env`.

    Raises:
        InputError: if an option is unknown or out of range.

    Examples:
        >>> HoneyJarTask(n_agents=5, shaping="queue").config
        {'n_agents': 5, 'shaping': 'queue', 'window': 1000}
    """

    def __init__(
        self, window: int = DEFAULT_WINDOW, keys: Keys = LOGGED_KEYS, **options: Unpack[GameOptions]
    ) -> None:
        n_agents = vector_env(1, **options).n_agents  # bad options fail here, and not later
        window = default_window(n_agents) if window is DEFAULT_WINDOW else window
        self._keys = score_keys("keys", keys)
        super().__init__("race", {**options, "window": window})

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        options = dict(self.config)
        window = options.pop("window", DEFAULT_WINDOW)

        def make() -> Any:
            games = vector_env(num_envs, **options)
            capacity = 1 if set(self._keys) & set(FLAT_SERVICE_KEYS) else None  # there is one jar
            watched = TemporalFairnessMonitor(
                games, window, info_keys=Query.of(self._keys).parts, capacity=capacity
            )
            return torchrl_env(watched, device=device)

        return make

    def get_env_transforms(self, env: Any) -> list[Any]:
        return [FairnessTransform()]  # this puts the monitor into the collector's checkpoint

    def log_info(self, batch: Any) -> dict[str, float]:
        """Return the scores at the end of a batch. BenchMARL itself would log batch means."""
        infos = batch.get(("next", GROUP, "info"))
        parts = Query.of(self._keys).parts
        table = np.array([infos[key][..., -1, 0].reshape(-1).tolist() for key in parts])
        games = (dict(zip(parts, game, strict=True)) for game in table.T.tolist())
        return mean_metrics(games, self._keys, _PREFIX)

    def supports_continuous_actions(self) -> bool:
        return False

    def supports_discrete_actions(self) -> bool:
        return True

    def max_steps(self, env: Any) -> int:
        return self._game().max_rounds * self._game().races_per_episode

    def has_render(self, env: Any) -> bool:
        return bool(self.config.get("render_mode") == "rgb_array")

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return {GROUP: list(self._game().agents)}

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

    def _game(self) -> GameConfig:
        options = {name: value for name, value in self.config.items() if name != "window"}
        return vector_env(1, **options).config


class FairnessCallback(Callback):
    """A callback that logs live scores for any BenchMARL task, from the collected batches.

    Checkpoints hold the scores, and load without this callback too. Scores that do not fit a
    restored experiment start afresh, with a warning.

    Args:
        keys: what to log under `collection/fairness/`, as in `metrics`.
        **options: of `BatchMonitor`. The attribute `fairness` has the scores.

    Raises:
        InputError: if a key is unknown.

    Examples:
        >>> callback = FairnessCallback(["cadence", "chance_cadence"], winners="top_return")
        >>> callback.keys  # then Experiment(..., callbacks=[callback])
        ('cadence', 'chance_cadence')
    """

    def __init__(self, keys: Keys = LOGGED_KEYS, **options: Any) -> None:
        super().__init__()
        self.keys = metric_keys("keys", keys)
        self._has_default_keys = keys is LOGGED_KEYS
        self._options = options

    def on_setup(self) -> None:
        experiment = self.experiment
        has_collector = not experiment.config.collect_with_grad
        env = experiment.collector.env if has_collector else experiment.rollout_env
        self._transforms = len(env.transform)
        env.transform.register_load_state_dict_pre_hook(_drop_scores_of_absent_transforms)
        is_ours = isinstance(experiment.task, HoneyJarTask) and not self._options
        ours = [part for part in env.transform if is_ours and isinstance(part, FairnessTransform)]
        self.fairness = ours[0] if ours else BatchMonitor(env, **self._options)

    def on_batch_collected(self, batch: Any) -> None:
        if isinstance(self.fairness, BatchMonitor):
            self.fairness(batch)
        if self._has_default_keys:
            self.keys = self.fairness.reading(None).keys
        values = self.fairness.metrics(self.keys, _PREFIX)
        self.experiment.logger.log(values, step=self.experiment.n_iters_performed)

    def on_state_dict(self, state_dict: dict[str, Any]) -> None:
        state_dict[f"{KEY}.{self._number()}"] = self.fairness.monitor.state_dict()

    def on_load_state_dict(self, state_dict: dict[str, Any]) -> None:
        # In 0.3 each callback appended a transform to the env, which the collector saved.
        of_the_env = state_dict.get("collector", {}).get("env_state_dict", {})
        earlier = of_the_env.get(f"transforms.{self._transforms + self._number()}.{KEY}")
        if scores := state_dict.get(f"{KEY}.{self._number()}", earlier):
            load_or_start_afresh(self.fairness.monitor, scores)
        else:
            warn_user("This checkpoint holds no scores of FairnessCallback, so they start afresh.")

    def _number(self) -> int:
        """Return this callback's index among the experiment's `FairnessCallback` objects."""
        callbacks = self.experiment.callbacks
        return [other for other in callbacks if isinstance(other, FairnessCallback)].index(self)


def _drop_scores_of_absent_transforms(transforms: Any, state: Any, prefix: str, *_: Any) -> None:
    present = {f"{prefix}transforms.{place}.{KEY}" for place in range(len(transforms))}
    for key in [key for key in state if key.endswith(KEY) and key not in present]:
        del state[key]  # PyTorch passes a copy


def _of_group(env: Any, key: str) -> Any:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key].clone()}, shape=group.shape)})
