"""Every seat in each of thousands of games, in one compiled call."""

from typing import Unpack

from gymnasium.vector import AutoresetMode

from honeyjar_env.base.checks import check_int, check_option_names, options_among
from honeyjar_env.envs.compiled.env import MAX_SEATS, CompiledGames
from honeyjar_env.envs.compiled.kernels import LEARNER

# A saved EnvSpec may name this class here.
from honeyjar_env.envs.compiled.one_seat import HoneyJarVectorEnv as HoneyJarVectorEnv
from honeyjar_env.envs.types import GameOptions
from honeyjar_env.game.config import GAME_OPTIONS, GameConfig


class HoneyJarGames(CompiledGames):
    """Many games with every seat learning: step for step the same as `parallel_env`.

    ## Slots
    `num_envs` is `n_games * n_agents`, and seat i of game g is slot `g * n_agents + i`. A game's
    slots end together.

    ## Autoreset
    `"next_step"`: after a game's episode ends, its next actions are ignored and it restarts.
    `"same_step"`: it restarts at once, and the infos hold `final_obs` and `final_info`.
    `"disabled"`: restart it yourself, with `reset(options={"reset_mask": ...})`.
    """


def vector_env(
    n_games: int = 1,
    *,
    autoreset_mode: str | AutoresetMode = "next_step",
    **options: Unpack[GameOptions],
) -> HoneyJarGames:
    """Create many games as one compiled Gymnasium `VectorEnv`, with a slot for every seat.

    Seat i of game g is slot `g * n_agents + i`. A game's slots end together.

    Args:
        n_games: how many run side by side. They may have ten million seats, and take 4 GB.
        autoreset_mode: what happens when a game's episode ends. Under `"next_step"` its next
            actions are ignored, and that step restarts it. Under `"same_step"` it restarts at
            once, and the infos hold `final_obs` and `final_info`. Under `"disabled"` you restart
            it, with `reset(options={"reset_mask": done})`.
        **options: as in `parallel_env`.

    Returns:
        The games, which equal `parallel_env` step by step.

    Raises:
        InputError: if an option is unknown or out of range, or the games cannot fit in memory.

    Examples:
        >>> games = vector_env(2, n_agents=2, n_positions=2)
        >>> _ = games.reset()
        >>> games.step([1, 0, 0, 1])[1].tolist()
        [100.0, 0.0, 0.0, 100.0]
    """
    check_option_names(options, [*GameOptions.__annotations__, "autoreset_mode"])
    config = GameConfig.of(**options_among(options, GAME_OPTIONS))
    n_games = check_int("n_games", n_games, 1, MAX_SEATS // config.n_agents)
    rest = options.get("shaping"), options.get("weights"), options.get("render_mode")
    return HoneyJarGames(config, n_games, [LEARNER] * config.n_agents, *rest, autoreset_mode)
