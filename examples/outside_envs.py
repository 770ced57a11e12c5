"""Monitors for two envs from other projects, on which `remedies_table.py` can train.

They need `pip install lbforaging` and `pip install sumo-rl eclipse-sumo libsumo`.
"""

import os
from pathlib import Path

import gymnasium
from pettingzoo import ParallelEnv

from honeyjar_env.wrappers import TemporalFairnessMonitor


class AsParallel(ParallelEnv):
    """A Gymnasium env with a tuple of agents as a parallel env, for `SharedPolicyVecEnv`."""

    render_mode = None

    def __init__(self, env):
        self.env = env
        self.metadata = {}
        self.possible_agents = list(range(len(env.action_space)))

    def observation_space(self, agent):
        return self.env.observation_space[agent]

    def action_space(self, agent):
        return self.env.action_space[agent]

    def reset(self, seed=None, options=None):
        observations, _ = self.env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return dict(enumerate(observations)), {agent: {} for agent in self.agents}

    def step(self, actions):
        observations, rewards, *ends, _ = self.env.step([actions[a] for a in self.agents])
        flags = [dict.fromkeys(self.agents, bool(end)) for end in ends]
        infos = {agent: {} for agent in self.agents}
        if any(ends):
            self.agents = []
        return dict(enumerate(observations)), dict(enumerate(rewards)), *flags, infos


def foraging(size=5, **options):
    """Level-Based Foraging with two players and one piece of food. Whoever eats is served."""
    game = gymnasium.make(f"lbforaging:Foraging-{size}x{size}-2p-1f-v3", disable_env_checker=True)
    return TemporalFairnessMonitor(
        AsParallel(game), winners="positive_reward", capacity=1, **options
    )


def sparse_foraging(**options):
    """The same on a larger field, where the food is hard to find."""
    return foraging(10, **options)


class CountCars(gymnasium.Wrapper):
    """Counts the cars that have left the intersection, over all episodes."""

    cars = 0

    def step(self, action):
        before = set(self.unwrapped.sumo.vehicle.getIDList())
        result = self.env.step(action)
        self.cars += len(before.difference(self.unwrapped.sumo.vehicle.getIDList()))
        return result


def intersection(**options):
    """One controller gives the green light to four phases, which are the agents."""
    import sumo

    os.environ.setdefault("SUMO_HOME", sumo.SUMO_HOME)
    os.environ.setdefault("LIBSUMO_AS_TRACI", "1")  # this runs SUMO inside the process
    import sumo_rl

    folder = Path(sumo_rl.__file__).parent / "nets" / "2way-single-intersection"
    env = sumo_rl.SumoEnvironment(
        net_file=str(folder / "single-intersection.net.xml"),
        route_file=str(folder / "single-intersection-vhvh.rou.xml"),
        single_agent=True,
        num_seconds=1800,
        sumo_warnings=False,
        additional_sumo_cmd="--no-step-log",
    )
    return TemporalFairnessMonitor(
        CountCars(env),
        agents=range(4),
        winners=lambda step: int(signal_of(step).green_phase),
        wants=phases_with_a_halted_car,
        capacity=1,
        merge_repeats=True,
        **options,
    )


def signal_of(step):
    (signal,) = step.env.unwrapped.traffic_signals.values()
    return signal


def phases_with_a_halted_car(step):
    signal = signal_of(step)
    lanes = signal.sumo.trafficlight.getControlledLanes(signal.id)
    is_halted = [signal.sumo.lane.getLastStepHaltingNumber(lane) > 0 for lane in lanes]
    return [
        number
        for number, phase in enumerate(signal.green_phases)
        if any(
            light in "Gg" and halted for light, halted in zip(phase.state, is_halted, strict=True)
        )
    ]
