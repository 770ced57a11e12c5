"""Score the users of mobile-env by the steps in which they have a signal, and by their data.

Needs `pip install mobile-env`. Each user connects to the station whose signal is strongest.
"""

import gymnasium
import mobile_env  # noqa: F401  # it registers the env

from honeyjar_env import explain
from honeyjar_env.wrappers import TemporalFairnessMonitor


def data_rates(step):
    return {user.ue_id: rate for user, rate in step.env.unwrapped.macro.items()}


def connected(step):
    return [user for user, rate in data_rates(step).items() if rate > 0]


def action_of(network, user):
    """An action from 1 upwards connects a user to that station, or disconnects it again."""
    best = max(network.stations.values(), key=lambda station: network.channel.snr(station, user))
    return 0 if user in network.connections[best] else best.bs_id + 1


game = gymnasium.make("mobile-small-central-v0")
network = game.unwrapped
by_steps = TemporalFairnessMonitor(game, agents=range(5), winners=connected, capacity=5)
by_amount = TemporalFairnessMonitor(by_steps, agents=range(5), amounts=data_rates)
for episode in range(10):
    by_amount.reset(seed=episode)
    for _ in range(network.EP_MAX_TIME):
        by_amount.step([action_of(network, user) for user in network.users.values()])

print(f"By steps, min_fair_share is {by_steps.service().min_fair_share:.2f}.")
print(f"By amount, it is {by_amount.service().min_fair_share:.2f}.")
print("The users received", by_amount.service().column("received").round())
print(explain(by_amount))
