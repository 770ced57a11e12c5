"""IPPO in JAX, with the whole training loop compiled and live scores. Needs the `jax` extra."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jax.experimental import io_callback

from honeyjar_env import VectorFairnessTracker
from honeyjar_env.agents.jaxmarl import jaxmarl_env
from honeyjar_env.experiments import evaluate

GAMES = 32
STEPS = 64  # of a rollout
UPDATES = 30
EPOCHS = 8
GAMMA = 0.95
LAMBDA = 0.9
CLIP = 0.2

options = {"n_agents": 3, "shaping": "queue", "egocentric": True, "r_high": 1.0, "max_rounds": 6}
env = jaxmarl_env(**options)
tracker = VectorFairnessTracker(GAMES, env.num_agents, window=20)


class ActorCritic(nn.Module):
    """One network for all agents, each of which sees only its own observation."""

    @nn.compact
    def __call__(self, seen):
        logits = nn.Dense(2)(nn.tanh(nn.Dense(32)(seen)))
        value = nn.Dense(1)(nn.tanh(nn.Dense(32)(seen)))
        return nn.log_softmax(logits), value[..., 0]


network = ActorCritic()
optimizer = optax.adam(5e-3)


def stacked(by_agent):
    """Games first and agents second, as in the infos. Any other order mixes the games up."""
    return jnp.stack([by_agent[agent] for agent in env.agents], axis=1)


def log(infos):
    tracker.update(infos["arrived"], over=infos["race_over"])
    print(f"recent calt {tracker.recent().calt:.4f}")


def play(params, carry, key):
    seen, state = carry
    log_odds, value = network.apply(params, seen)
    action = jax.random.categorical(key, log_odds)
    actions = dict(zip(env.agents, action.T, strict=True))
    after, state, rewards, dones, infos = jax.vmap(env.step, (None, 0, 0))(key, state, actions)
    step = {"seen": seen, "action": action, "log_odds": log_odds, "value": value}
    step |= {"reward": stacked(rewards), "done": stacked(dones)}
    return (stacked(after), state), (step, infos)


def look_back(carry, step):
    """One step of generalised advantage estimation."""
    advantage, next_value = carry
    discount = GAMMA * (1 - step["done"])
    surprise = step["reward"] + discount * next_value - step["value"]
    advantage = surprise + discount * LAMBDA * advantage
    return (advantage, step["value"]), advantage


def loss(params, batch, advantage):
    log_odds, value = network.apply(params, batch["seen"])
    taken = jax.nn.one_hot(batch["action"], 2)
    ratio = jnp.exp((taken * (log_odds - batch["log_odds"])).sum(-1))
    scaled = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    gain = jnp.minimum(ratio * scaled, ratio.clip(1 - CLIP, 1 + CLIP) * scaled)
    value_error = (value - batch["value"] - advantage) ** 2
    entropy = -(jnp.exp(log_odds) * log_odds).sum(-1)
    return (0.5 * value_error - gain - 0.01 * entropy).mean()


def update(carry, key):
    learner, games = carry
    params = learner[0]
    keys = jax.random.split(key, STEPS)
    games, (batch, infos) = jax.lax.scan(lambda own, key: play(params, own, key), games, keys)
    io_callback(log, None, infos, ordered=True)  # once an update: in every step it would be slow

    last_value = network.apply(params, games[0])[1]
    start = jnp.zeros_like(last_value), last_value
    advantage = jax.lax.scan(look_back, start, batch, reverse=True)[1]

    def epoch(learner, _):
        params, moments = learner
        changes, moments = optimizer.update(jax.grad(loss)(params, batch, advantage), moments)
        return (optax.apply_updates(params, changes), moments), None

    learner = jax.lax.scan(epoch, learner, length=EPOCHS)[0]
    return (learner, games), infos


@jax.jit
def train(key):
    network_key, games_key, updates_key = jax.random.split(key, 3)
    seen, state = jax.vmap(env.reset)(jax.random.split(games_key, GAMES))
    untrained = network.init(network_key, stacked(seen))
    carry = (untrained, optimizer.init(untrained)), (stacked(seen), state)
    (learner, _), infos = jax.lax.scan(update, carry, jax.random.split(updates_key, UPDATES))
    return untrained, learner[0], infos


def frozen_calt(params):
    """The likeliest actions, in a new match of the ordinary game."""
    act = jax.jit(lambda seen: network.apply(params, seen)[0].argmax())
    result = evaluate(lambda seen: int(act(seen)), 1, scenarios="fresh", workers=1, **options)
    return result.values("calt")[0]


untrained, trained, played = train(jax.random.key(0))
jax.effects_barrier()
print(f"frozen calt {frozen_calt(trained):.2f}, and untrained {frozen_calt(untrained):.2f}")
