"""Taking turns in a ring of places, which ties split."""

from honeyjar_env.game.policy import CoinTossingPolicy


class SplittingRing(CoinTossingPolicy):
    """A protocol, based on Capetanakis's tree splitting, in which ties split a ring's places.

    It does not know n, and observes only whether a race was empty, a solo win or a tie. It runs
    when
    no place is ahead of its own. A newcomer needs the ring's size, so it first listens without
    running; it then shares a place with another, until their tie splits it. Its name is
    `"splitting_ring"`.

    Args:
        seed: the seed of its random choices. `play` and `evaluate` set one for you.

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
