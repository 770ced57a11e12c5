"""The game for a single learner, in Gymnasium's API."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from honeyjar_env.base.checks import InputError
from honeyjar_env.envs.actions import checked_move, not_running, starts_new_match
from honeyjar_env.envs.parallel import Observations, parallel_env
from honeyjar_env.envs.render import RENDER_METADATA
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policies import Policy, Transition

Info = dict[str, Any]
GymStep = tuple[Observation, float, bool, bool, Info]


class _OverParallel(gymnasium.Env[Observation, Any]):
    metadata = dict(RENDER_METADATA)  # noqa: RUF012

    def __init__(self, game: Any) -> None:
        self.game, self.match = game, game.unwrapped.match
        self.render_mode = game.render_mode

    def render(self, *_: Any) -> Any:
        return self.game.render()

    def close(self) -> None:
        self.game.close()


class SeatEnv(_OverParallel):
    """`HoneyJar-v0`: one seat of a parallel game, with a policy in each of the others.

    ## Actions, observations, rewards and episode end
    Those of that seat in `HoneyJarParallelEnv`.

    ## Opponents
    They hear every step, so those that learn keep learning. `reset(seed=...)` reseeds them.
    """

    def __init__(self, game: Any, opponents: Sequence[Policy], seat: int) -> None:
        super().__init__(game)
        self.seat, self.agent = seat, game.possible_agents[seat]
        others = [agent for agent in game.possible_agents if agent != self.agent]
        self.opponents = dict(zip(others, opponents, strict=True))
        self.observation_space = game.observation_space(self.agent)
        self.action_space = game.action_space(self.agent)
        self._seen: Observations = {}
        self._seat_opponents()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        if starts_new_match(seed, options):
            self._seat_opponents()
        super().reset(seed=None if seed is None else int(seed))
        if seed is not None:
            for policy in self.opponents.values():
                policy.seed(seed)
        self._seen, infos = self.game.reset(seed=seed, options=options)
        return self._seen[self.agent].copy(), infos[self.agent]

    def step(self, action: Any) -> GymStep:
        if not self.game.agents:
            raise not_running()
        me, seen = self.agent, self._seen
        actions = {me: checked_move(action, me)}
        actions |= {agent: policy.act(seen[agent]) for agent, policy in self.opponents.items()}
        result = self.game.step(actions)
        self._seen, rewards, terminations, truncations, infos = result
        for agent, policy in self.opponents.items():
            policy.learn(Transition.of(agent, seen, actions, result))
        return self._seen[me].copy(), rewards[me], terminations[me], truncations[me], infos[me]

    def _seat_opponents(self) -> None:
        agents = self.game.possible_agents
        for agent, policy in self.opponents.items():
            policy.new_match(agents.index(agent), len(agents))


class JointEnv(_OverParallel):
    """`HoneyJarJoint-v0`: one controller plays every seat.

    ## Actions
    `MultiDiscrete([2] * n)`: a move for each seat.

    ## Observations
    The game's `state()`.

    ## Rewards
    The sum over the seats. In the info, `arrived` and `won` say whether any seat did.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(parallel_env(**options))
        self.observation_space = self.game.state_space
        self.action_space = spaces.MultiDiscrete([2] * self.match.config.n_agents)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        _, infos = self.game.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return self.game.state(), infos["agent_0"]

    def step(self, action: Any) -> GymStep:
        agents = self.game.possible_agents
        moves = np.asarray(action, object)
        if moves.shape != (len(agents),):
            raise InputError(f"The action must hold {len(agents)} moves, one a seat: {action!r}.")
        result = self.game.step(dict(zip(agents, moves, strict=True)))
        _, rewards, terminations, truncations, infos = result
        info = {key: max(own[key] for own in infos.values()) for key in infos["agent_0"]}
        reward = sum(rewards.values())
        return self.game.state(), reward, terminations["agent_0"], truncations["agent_0"], info
