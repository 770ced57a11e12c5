"""Two ways to take turns with no shaping and no coordinator, from medium-access research.

Neither uses its seat number, except to draw coins of its own.
"""

from honeyjar_env.agents.players import PolicyMakers
from honeyjar_env.agents.rota import Rota
from honeyjar_env.game.policy import CoinTossingPolicy


class SlotLearning(CoinTossingPolicy):
    """After ALOHA-Q: learns which race of each cycle of n is its own.

    It knows n and its own outcomes. It runs in the race with the best value, and moves that value
    a tenth of the way to +1 after a solo win, and to −1 after a tie. Its name is
    `"slot_learning"`.

    Args:
        seed: of its coins. `play` and `evaluate` set one for you.

    Examples:
        >>> from honeyjar_env import agents, parallel_env, score
        >>> team = [SlotLearning() for _ in range(3)]
        >>> score(agents.play(parallel_env(3), team, races=300, seed=0)[-30:]).calt
        1.0
    """

    RATE = 0.1

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.values = [0.0] * n_agents
        self._now = 0  # the race of the cycle
        self._best: int | None = None  # chosen once a cycle

    def move(self) -> int:
        if self._best is None:
            top = max(self.values)
            slots = [slot for slot, value in enumerate(self.values) if value == top]
            self._best = slots[self._random.integers(len(slots))]
        return int(self._now == self._best)

    def hear(self, arrived: bool, arrivals: int) -> None:
        if arrived:
            target = 1.0 if arrivals == 1 else -1.0
            self.values[self._now] += self.RATE * (target - self.values[self._now])
        self._now = (self._now + 1) % self.n_agents
        if not self._now:
            self._best = None


class SplittingRing(CoinTossingPolicy):
    """After Capetanakis's tree splitting: all keep one ring of places, and ties split a place.

    It does not know n, and hears only whether a race was empty, a solo win or a tie. It runs when
    no place is ahead of its own. A newcomer needs the ring's size, so it first listens without
    running; it then shares a place with another, until their tie splits it. Its name is
    `"splitting_ring"`.

    Args:
        seed: of its coins. `play` and `evaluate` set one for you.

    Examples:
        >>> from honeyjar_env import agents, parallel_env, score
        >>> team = [SplittingRing() for _ in range(3)]
        >>> score(agents.play(parallel_env(3), team, races=60, seed=0)[-30:]).calt
        1.0
    """

    def new_match(self, seat: int, n_agents: int) -> None:
        super().new_match(seat, n_agents)
        self.size = 1
        self.ahead = 0

    def move(self) -> int:
        return int(self.ahead == 0)

    def hear(self, arrived: bool, arrivals: int) -> None:
        in_front = self.ahead == 0
        if arrivals == 1:  # the front place goes to the back
            self.ahead = (self.ahead - 1) % self.size
        elif arrivals == 0:  # the front place is dropped, and any who missed it share the next
            self.size = max(self.size - 1, 1)
            self.ahead = max(self.ahead - 1, 0)
        else:  # the front place splits in two
            self.size += 1
            self.ahead += int(self._random.random() < 0.5) if in_front else 1


PROTOCOLS: PolicyMakers = {
    "slot_learning": SlotLearning,
    "splitting_ring": SplittingRing,
    "rota": Rota,
}
