"""`TakeTurns`, in a thin wrapper for each API. The rule itself is in `shaping/turn_queue.py`."""

from honeyjar_env.wrappers.take_turns.base import TakeTurns
from honeyjar_env.wrappers.take_turns.gym import GymTakeTurns
from honeyjar_env.wrappers.take_turns.parallel import ParallelTakeTurns

__all__ = ["GymTakeTurns", "ParallelTakeTurns", "TakeTurns"]
