"""A whole learner for the score card, in JAX. Copy it, and put your algorithm in.

    pip install -e ".[jax]"                          # without a clone: pip install "fb-gym[jax]"
    python agents/jax_learner.py                     # the quick card: one seed, fewer steps
    fb-gym scorecard agents/jax_learner.py:learn     # the full card

The method is a one-step actor-critic, with one setting for all ten tasks. The envs are inside the
compiled loop, and the card scores the policy on its own simulator.
"""

import argparse
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import fb_gym.jax  # isort: skip (first, since it says what to install if the extra is missing)
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

# All settings were chosen on seeds from 100 up.
ENVS, LEAST_SLOTS = 256, 2048  # a short run has fewer envs, so that each plays these slots
WIDTH = 32
DISCOUNT = 0.99
LEARNING_RATE = 1e-2  # at first; it falls to zero
OPTIMIZER = optax.scale_by_adam(b1=0.8, b2=0.95)
EXPLORATION = (3e-2, 1e-3)  # the weight of a pull toward uniform play, at first and at last
VALUE_UNIT = 30  # values differ by tens of a slot's mean reward
MEMORY_SLOTS = 128  # the span of the running means
FLOOR = 1e-4  # added before a logarithm

BUDGET_AIM = 0.97  # the likeliest actions, which are scored, may spend more than the sampled ones
FIRST_PRICE = 0.01  # of a whole budget
PRICE_SPEED = 12  # how far an excess that lasted the whole run would move the log of the price

Env = fb_gym.jax.FeedbackControl
Network = list[tuple[Array, Array]]


def new_network(key: Array, inputs: int, outputs: int) -> Network:
    """Two hidden layers. The outputs start near zero."""
    sizes, scales = pairwise([inputs, WIDTH, WIDTH, outputs]), (0.6, 0.6, 0.05)
    return [
        (scale * jax.random.normal(key, size) / size[0] ** 0.5, jnp.zeros(size[1]))
        for key, size, scale in zip(jax.random.split(key, 3), sizes, scales, strict=True)
    ]


def forward(network: Network, inputs: Array) -> Array:
    *hidden, (last_weights, last_bias) = network
    for weights, bias in hidden:
        inputs = jnp.tanh(inputs @ weights + bias)
    return inputs @ last_weights + last_bias


class Memory(NamedTuple):
    """What the agent keeps of each env's past, in place of a recurrent network.

    Attributes:
        slots: how many it has seen, (envs, 1).
        sent, waited: its last action other than silence, and the slots since, (envs, links).
        levels: the last observation, with logarithms where they exist, (envs, entries).
        changes: the running mean of the logarithm of their changes, (envs, entries).
    """

    slots: Any
    sent: Any
    waited: Any
    levels: Any
    changes: Any

    @classmethod
    def new(cls, env: Env, envs: int) -> "Memory":
        (links,), (entries,) = env.action_space().shape or (1,), env.observation_space().shape
        widths = 1, links, links, entries, entries
        return cls(*(np.zeros((envs, width), np.float32) for width in widths))

    def seeing(self, env: Env, observations: Array) -> "Memory":
        positive = env.observation_space().low >= 0
        levels = jnp.where(positive, jnp.log(abs(observations) + FLOOR), observations)
        weight = (self.slots > 0) / jnp.clip(self.slots, 1, MEMORY_SLOTS)
        changes = self.changes + weight * (
            jnp.log(abs(levels - self.levels) + FLOOR) - self.changes
        )
        return self._replace(slots=self.slots + 1, levels=levels, changes=changes)

    def acting(self, actions: Array) -> "Memory":
        sent, waited = jnp.where(actions, actions, self.sent), (actions == 0) * (self.waited + 1)
        return self._replace(sent=sent, waited=waited)

    def columns(self) -> Array:
        return jnp.hstack([self.sent, jnp.log1p(self.waited), self.levels, self.changes])


class Policy(NamedTuple):
    """The actor's weights, and the running mean and variance of the memory's columns."""

    actor: Network
    mean: Array
    variance: Array

    def features(self, memory: Memory) -> Array:
        return ((memory.columns() - self.mean) / jnp.sqrt(self.variance + 0.01)).clip(-6, 6)


def log_chances(actor: Network, features: Array, choices: int) -> Array:
    """(envs, links, choices). Neighbouring sizes share what is learnt of them."""
    distances = np.subtract.outer(np.arange(choices), np.arange(choices))
    sharing = np.eye(choices) + np.exp(-(distances**2) / 8)
    logits = forward(actor, features).reshape(-1, choices) @ sharing
    return jax.nn.log_softmax(logits).reshape(len(features), -1, choices)


@partial(jax.jit, static_argnames="env")
def act(env: Env, policy: Policy, observations: Array, memory: Memory) -> tuple[Array, Memory]:
    """The likeliest actions."""
    memory = memory.seeing(env, observations)
    actions = log_chances(policy.actor, policy.features(memory), env.num_actions).argmax(-1)
    return actions.reshape(-1, *env.action_space().shape), memory.acting(actions)


class Price(NamedTuple):
    """A Lagrangian price, whose logarithm follows the excess over a budget and its running sum."""

    excess: Any = np.float32(0)
    total: Any = np.float32(0)

    def charge(self, shares: Array, slots: int) -> tuple["Price", Array]:
        """The next price, and what spending such ``shares`` of the budget takes off the rewards."""
        excess = self.excess + (shares.mean() - 1 - self.excess) / 8
        total = self.total + PRICE_SPEED * excess.clip(-1, 1) / slots
        return Price(excess, total), FIRST_PRICE * jnp.exp(total + excess.clip(-1, 1)) * shares


class Training(NamedTuple):
    """All that the loop carries from slot to slot. ``rewards`` is each env's mean and mean size."""

    key: Array
    env_states: Any
    memory: Memory
    policy: Policy
    critic: Network
    optimizer_state: Any
    rewards: Array
    price: Price


@partial(jax.jit, static_argnames=("env", "envs"))
def start(env: Env, params: Any, envs: int, key: Array) -> Training:
    key, reset_key, actor_key, critic_key = jax.random.split(key, 4)
    seen, env_states = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, envs), params)
    memory = Memory.new(env, envs).seeing(env, seen)
    inputs, links = memory.columns().shape[1], memory.sent.shape[1]
    actor = new_network(actor_key, inputs, links * env.num_actions)
    critic = new_network(critic_key, inputs - seen.shape[1] + 1, 1)
    policy = Policy(actor, jnp.zeros(inputs), jnp.ones(inputs))
    optimizer_state, rewards = OPTIMIZER.init((actor, critic)), jnp.zeros((2, envs))
    return Training(key, env_states, memory, policy, critic, optimizer_state, rewards, Price())


def learn_from_slot(
    env: Env, params: Any, discount: float, slots: int, slot: Array, old: Training
) -> Training:
    """Play ``slot``, of ``slots`` in all, in every env, and take one gradient step."""
    progress, weight = slot / slots, jnp.maximum(4 / (slot + 4), 1 / MEMORY_SLOTS)
    columns = old.memory.columns()
    moments = optax.incremental_update((columns.mean(0), columns.var(0)), old.policy[1:], weight)
    policy = Policy(old.policy.actor, *moments)
    features = policy.features(old.memory)

    key, action_key, step_key = jax.random.split(old.key, 3)
    chances = jnp.exp(log_chances(policy.actor, features, env.num_actions))
    draws = jax.random.uniform(action_key, (*chances.shape[:2], 1))
    actions = (chances @ np.tri(env.num_actions)[:-1].T < draws).sum(-1)  # by the cumulative sums
    seen, env_states, rewards, *_, info = jax.vmap(env.step, (0, 0, 0, None))(
        jax.random.split(step_key, len(actions)),
        old.env_states,
        actions.reshape(-1, *env.action_space().shape),
        params,
    )
    memory, price = old.memory.acting(actions).seeing(env, seen), old.price
    if env.budget:
        price, charges = price.charge(info["cost"] / (BUDGET_AIM * env.budget), slots)
        rewards -= charges

    # Rewards are centred and scaled in each env, so that cheap contexts count as much as others.
    means = old.rewards + weight * (jnp.stack([rewards, abs(rewards)]) - old.rewards)
    scale = means[1] + 0.1 * means[1].mean()

    def values(critic: Network, features: Array) -> Array:
        # The critic is not shown the changes. It would blame actions for what they go along with.
        inputs = features[:, : -seen.shape[1]], jnp.log(scale / scale.mean())[:, None]
        return VALUE_UNIT * forward(critic, jnp.hstack(inputs))[:, 0]

    targets = (rewards - means[0]) / scale + discount * values(old.critic, policy.features(memory))
    exploration = EXPLORATION[0] * (EXPLORATION[1] / EXPLORATION[0]) ** progress

    def loss(networks: tuple[Network, Network]) -> Array:
        logs = log_chances(networks[0], features, env.num_actions)
        errors = targets - values(networks[1], features)
        advantages = jax.lax.stop_gradient((errors - errors.mean()) / errors.std())
        taken = (jax.nn.one_hot(actions, env.num_actions) * logs).sum(-1).mean(-1)
        # Unlike an entropy bonus, the last term still pulls once the agent has stopped sending.
        return (errors**2 - advantages * taken).mean() - exploration * logs.mean()

    networks = policy.actor, old.critic
    updates, optimizer_state = OPTIMIZER.update(jax.grad(loss)(networks), old.optimizer_state)
    step_size = LEARNING_RATE * (1 - progress) * jnp.minimum(slot / 32, 1)  # scales settle first
    actor, critic = jax.tree.map(lambda x, update: x - step_size * update, networks, updates)
    policy = policy._replace(actor=actor)
    return Training(key, env_states, memory, policy, critic, optimizer_state, means, price)


@partial(jax.jit, static_argnames="env")
def train(
    env: Env, params: Any, discount: float, slots: int, first: int, stop: int, training: Training
) -> Training:
    """The slots from ``first`` to ``stop``. Those are traced, so this is compiled only once."""
    step = partial(learn_from_slot, env, params, discount, slots)
    return jax.lax.fori_loop(first, stop, step, training)


def agent_of(env: Env, policy: Policy) -> fb_gym.Actor:
    return fb_gym.Actor(
        lambda observations, memory, rng: act(env, policy, observations, memory),
        start=partial(Memory.new, env),
    )


def learn(task: Any, seed: int, report: Any, discount: float = DISCOUNT) -> None:
    """Train for ``task.steps`` steps, and call ``report`` at each of ``task.checkpoints``."""
    env, params = task.make_jax(max_episode_steps=-1)  # with no time limit, no episode ends
    envs = int(np.clip(task.steps // LEAST_SLOTS, 16, ENVS))
    training = start(env, params, envs, jax.random.key(seed))
    stops = [checkpoint // envs for checkpoint in task.checkpoints]
    for first, stop in pairwise([0, *stops]):
        training = train(env, params, discount, stops[-1], first, stop, training)
        report(agent_of(env, training.policy), steps=stop * envs, discount=discount)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run this learner on the quick score card.")
    parser.add_argument("--tasks", nargs="+", help="by default all ten")
    parser.add_argument("--out", help="the folder for the results")
    flags = parser.parse_args()
    card = fb_gym.scorecard({"jax-actor-critic": learn}, flags.tasks, quick=True, out=flags.out)
    print(card)
    print(f"The curves are in {card.folder / 'report.html'}")


if __name__ == "__main__":
    main()
