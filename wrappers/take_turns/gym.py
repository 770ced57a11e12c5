"""`TakeTurns` on a Gymnasium env, under the name by which a saved `EnvSpec` finds it."""

import gymnasium

from honeyjar_env.wrappers.remedies import GymRemedy
from honeyjar_env.wrappers.take_turns import TakeTurns


class GymTakeTurns(GymRemedy, TakeTurns, api=gymnasium.Env):
    """`TakeTurns` on a Gymnasium env."""
