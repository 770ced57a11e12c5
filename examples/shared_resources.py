"""Small envs in which four agents share a resource, each with the monitor that suits it.

Copy the one that is closest to your problem. `remedies_table.py` trains on all of them.
"""

import gymnasium
import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from honeyjar_env.wrappers import TemporalFairnessMonitor

N_AGENTS = 4
EPISODE_STEPS = 100


class FixedTeam(ParallelEnv):
    """A parallel env whose agents all play for the whole episode."""

    metadata = {"render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self):
        self.possible_agents = [f"agent_{number}" for number in range(N_AGENTS)]
        self.random = np.random.default_rng()

    def observation_space(self, agent):
        return self.observations

    def action_space(self, agent):
        return self.actions

    def reset(self, seed=None, options=None):
        if seed is not None:
            self.random = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        self.steps = 0
        self.start()
        return self.observe(), {agent: {} for agent in self.agents}

    def step(self, actions):
        rewards = self.play(actions)
        self.steps += 1
        is_over = self.steps == EPISODE_STEPS
        terminations = dict.fromkeys(self.agents, False)
        truncations = dict.fromkeys(self.agents, is_over)
        result = self.observe(), rewards, terminations, truncations, {a: {} for a in self.agents}
        if is_over:
            self.agents = []
        return result


class Radio(FixedTeam):
    """Each station waits (0) or sends (1). A lone sender gets 1, and colliding senders get -0.2.

    A station sees its last action, and whether the last slot was idle, a success or a collision.
    """

    observations = spaces.Box(0, 1, (4,))
    actions = spaces.Discrete(2)

    def start(self):
        self.senders = []

    def play(self, actions):
        self.senders = [agent for agent in self.agents if actions[agent] == 1]
        reward = 1.0 if len(self.senders) == 1 else -0.2
        return {agent: reward if agent in self.senders else 0.0 for agent in self.agents}

    def observe(self):
        slot = [len(self.senders) == 0, len(self.senders) == 1, len(self.senders) > 1]
        return {a: np.array([a in self.senders, *slot], np.float32) for a in self.agents}


class Grid(FixedTeam):
    """Agents move on a 5 by 5 grid, whose centre pays 1 a step to the agent who stands on it.

    An agent sees its offset from the centre, whether it is on it, and whether it is taken.
    """

    observations = spaces.Box(-1, 1, (4,))
    actions = spaces.Discrete(5)
    moves = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))

    def start(self):
        cells = self.random.choice(25, N_AGENTS, replace=False).tolist()
        self.cells = {a: (c // 5 - 2, c % 5 - 2) for a, c in zip(self.agents, cells, strict=True)}

    def play(self, actions):
        for number in self.random.permutation(N_AGENTS):
            agent = self.agents[number]
            (x, y), (right, up) = self.cells[agent], self.moves[actions[agent]]
            target = x + right, y + up
            if max(map(abs, target)) <= 2 and target not in self.cells.values():
                self.cells[agent] = target
        return {agent: float(self.cells[agent] == (0, 0)) for agent in self.agents}

    def observe(self):
        is_taken = (0, 0) in self.cells.values()
        return {
            agent: np.array([x / 2, y / 2, x == y == 0, is_taken], np.float32)
            for agent, (x, y) in self.cells.items()
        }


class Bids(FixedTeam):
    """Each agent passes (0) or claims (1). The claimant in the lowest seat is paid its own value.

    An agent sees its seat and its value, which is drawn anew in each step.
    """

    observations = spaces.Box(0, np.inf, (N_AGENTS + 1,))
    actions = spaces.Discrete(2)

    def start(self):
        self.values = dict(zip(self.agents, self.random.exponential(size=N_AGENTS), strict=True))

    def play(self, actions):
        rewards = dict.fromkeys(self.agents, 0.0)
        claimants = [agent for agent in self.agents if actions[agent] == 1]
        if claimants:
            rewards[claimants[0]] = float(self.values[claimants[0]])
        self.start()
        return rewards

    def observe(self):
        seats = zip(self.agents, np.eye(N_AGENTS), strict=True)
        return {agent: np.float32([*seat, self.values[agent]]) for agent, seat in seats}


class Chargers(FixedTeam):
    """Each car waits (0) or drives to one of three chargers, which give 1, 0.5 and 0.1 a step.

    Of the cars at one charger, that in the lowest seat is charged. A car sees only its seat.
    """

    observations = spaces.Box(0, 1, (N_AGENTS,))
    actions = spaces.Discrete(4)
    powers = (1.0, 0.5, 0.1)

    def start(self):
        self.users = [None] * len(self.powers)

    def play(self, actions):
        rewards = dict.fromkeys(self.agents, 0.0)
        for charger, power in enumerate(self.powers):
            cars = [agent for agent in self.agents if actions[agent] == charger + 1]
            self.users[charger] = cars[0] if cars else None
            if cars:
                rewards[cars[0]] = power
        return rewards

    def observe(self):
        return dict(zip(self.agents, np.eye(N_AGENTS, dtype=np.float32), strict=True))


class Fading(gymnasium.Env):
    """One scheduler sees the rate of each user's channel, picks a user, and is paid that rate."""

    observation_space = spaces.Box(0, np.inf, (N_AGENTS,))
    action_space = spaces.Discrete(N_AGENTS)
    mean_rates = (1, 0.75, 0.5, 0.25)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return self.new_rates(), {}

    def step(self, action):
        reward = float(self.rates[action])
        self.steps += 1
        return self.new_rates(), reward, False, self.steps == EPISODE_STEPS, {}

    def new_rates(self):
        self.rates = self.np_random.exponential(self.mean_rates).astype(np.float32)
        return self.rates.copy()


def radio(**options):
    """Every sender counts as a winner, so that the monitor sees the collisions."""
    return TemporalFairnessMonitor(
        Radio(), winners=lambda step: step.env.senders or None, capacity=1, **options
    )


def grid(**options):
    """An agent keeps the centre for several steps, which are one turn."""
    return TemporalFairnessMonitor(
        Grid(), winners="positive_reward", capacity=1, merge_repeats=True, **options
    )


def fading(**options):
    """The agents are the scheduler's users, and its action names the winner."""
    users = range(N_AGENTS)
    return TemporalFairnessMonitor(
        Fading(), agents=users, winners=lambda step: int(step.actions), capacity=1, **options
    )


def fading_by_amount(**options):
    """The same, but each user is due an equal part of the data, and not of the steps."""
    return fading(amounts=lambda step: {int(step.actions): step.rewards[0]}, **options)


def bids(**options):
    """Whoever is paid has won."""
    return TemporalFairnessMonitor(Bids(), winners="positive_reward", capacity=1, **options)


def chargers(**options):
    """One monitor for the energy from all three chargers."""
    return TemporalFairnessMonitor(Chargers(), amounts="reward", capacity=3, **options)


def one_charger(env, charger):
    """A monitor for one of the chargers. Stack one, with a remedy, for each."""
    return TemporalFairnessMonitor(
        env, winners=lambda step: step.env.unwrapped.users[charger], capacity=1
    )
