"""The game for a single learner, in Gymnasium's API."""

from collections.abc import Sequence
from typing import SupportsIndex

from honeyjar_env.envs.all_seats import GymStep, OverParallel
from honeyjar_env.envs.all_seats import JointEnv as JointEnv  # a saved EnvSpec may name it here
from honeyjar_env.envs.parallel import (
    HoneyJarParallelEnv,
    checked_move,
    not_running,
    starts_new_match,
)
from honeyjar_env.envs.types import Info, Observations, ParallelGame, ResetOptions
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import OutcomeOnlyPolicy, Policy, Seating


class SeatEnv(OverParallel):
    """`HoneyJar-v0`: one seat of a parallel game, with a policy in each of the others.

    ## Actions, observations, rewards and episode end
    Those of that seat in `HoneyJarParallelEnv`.

    ## Opponents
    They observe every step, so those that learn keep learning. `reset(seed=...)` reseeds them.
    """

    def __init__(self, game: ParallelGame, opponents: Sequence[Policy], seat: int) -> None:
        super().__init__(game)
        self.seat = seat
        self.agent = game.possible_agents[seat]
        others = [agent for agent in game.possible_agents if agent != self.agent]
        by_agent = dict(zip(others, opponents, strict=True))
        self._seating = Seating(by_agent, game.possible_agents, self.match)
        self.opponents = self._seating.policies
        self.observation_space = game.observation_space(self.agent)
        self.action_space = game.action_space(self.agent)
        self.started = False
        self._seen: Observations = {}
        self._seating.new_match()

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        self._prepare(starts_new_match(seed, options) or self.match.config.episodic, seed)
        self._seating.new_episode()
        self._seen, infos = self.game.reset(seed=seed, options=options)
        return self._seen[self.agent].copy(), infos[self.agent]

    def step(self, action: SupportsIndex) -> GymStep:
        if not self.game.agents:
            raise not_running()
        me = self.agent
        observations = self._seen
        actions = {me: checked_move(action, me), **self._seating.act(observations)}
        result = self.game.step(actions)
        self._seen, rewards, terminations, truncations, infos = result
        self._seating.learn(observations, actions, result)
        return self._seen[me].copy(), rewards[me], terminations[me], truncations[me], infos[me]

    def _prepare(self, new_match: bool, seed: int | None) -> None:
        self.started = True
        if new_match:
            self._seating.new_match()
        if seed is not None:
            super().reset(seed=int(seed))
            self._seating.seed(seed)


class BlindSeatEnv(SeatEnv):
    """A faster `SeatEnv` for an unwrapped game whose opponents ignore their observations."""

    def __init__(self, game: HoneyJarParallelEnv, opponents: Sequence[Policy], seat: int) -> None:
        super().__init__(game, opponents, seat)
        seats = [other for other in range(len(game.possible_agents)) if other != seat]
        self._blind = list(self._seating.blind.values())
        # Most fixed policies also ignore how a race ends.
        self._hearing = [
            (other, policy)
            for other, policy in zip(seats, self._blind, strict=True)
            if type(policy).observe_outcome is not OutcomeOnlyPolicy.observe_outcome
        ]
        self._view = game.views[seat].copy()

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observation, Info]:
        self._prepare(self.core.begin(seed, options), seed)
        return self.core.state().take(self._view), {"arrived": 0.0, "won": 0.0, "race_over": 0.0}

    def step(self, action: SupportsIndex) -> GymStep:
        game = self.core
        if not game.agents:
            raise not_running()
        move = checked_move(action, self.agent)
        moves = [policy.move() for policy in self._blind]
        moves.insert(self.seat, move)
        arrivals = game.play(moves)
        observation = game.state().take(self._view)
        if arrivals is None:
            return observation, 0.0, False, False, {"arrived": 0.0, "won": 0.0, "race_over": 0.0}
        if self._seating.watchers:
            self._seating.notify_race_end()
        if self._hearing:
            runners = set(arrivals)
            for seat, policy in self._hearing:
                policy.observe_outcome(seat in runners, len(runners))
        arrived = 1.0 if self.seat in arrivals else 0.0
        info = {"arrived": arrived, "won": arrived * (len(arrivals) == 1), "race_over": 1.0}
        return observation, game.rewards(arrivals)[self.seat], game.terminated, game.truncated, info
