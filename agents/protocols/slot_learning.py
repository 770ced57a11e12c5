"""Taking turns by learning a slot of one's own."""

from honeyjar_env.game.policy import CoinTossingPolicy


class SlotLearning(CoinTossingPolicy):
    """A protocol, based on ALOHA-Q, that learns which race of every n is its own.

    It knows n and its own outcomes. It runs in the race with the best value, and moves that value
    a tenth of the way to +1 after a solo win, and to −1 after a tie. Its name is
    `"slot_learning"`.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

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
