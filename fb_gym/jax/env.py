"""The gymnax environment: what a task shows and pays, around its links."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from jax import Array

from fb_gym import checks
from fb_gym.envs.task import SHOWN_DECADES, TaskSpec
from fb_gym.jax.draws import gamma, uniforms
from fb_gym.jax.links import Fading, Scalars, Slot, Vectors, is_prompt
from fb_gym.model_interfaces.fading import MAX_GAIN
from fb_gym.scenario import MAX_BIT_PRICE, Scenario, most_spent

Info = dict[str, Array]


@struct.dataclass
class Params(environment.EnvParams):
    """What can change without compiling again, as by ``params.replace(doppler=0.02)``.

    Compiled code cannot raise, so a value outside its range makes every reward NaN.

    Attributes:
        doppler, bit_price: numbers. Where episodes draw a context, either may be an array with an
            entry for each context.
        max_steps_in_episode: the slots after which an episode is truncated, at least 1.
    """

    max_steps_in_episode: Any = 1
    doppler: Any = Scenario.doppler
    bit_price: Any = Scenario.bit_price


@struct.dataclass
class State(environment.EnvState):
    """One receiver, in the slot that is about to be played.

    Attributes:
        time: the slots that the episode has played.
        links: with a leading axis over them.
        context: the index of the episode's.
        queue: the packets that wait.
        spent: the bits of the last slot, (links,).
    """

    time: Any
    links: Scalars | Vectors
    context: Array
    queue: Array
    spent: Array


class MultiDiscrete(spaces.Tuple):
    """An array with an index for each link. gymnax has no such space of its own."""

    def __init__(self, links: int, choices: int) -> None:
        super().__init__([spaces.Discrete(choices)] * links)
        self.nvec, self.shape, self.dtype = np.full(links, choices), (links,), np.dtype(np.int32)

    def sample(self, key: Array) -> Array:
        return jnp.stack(super().sample(key))


@dataclass(frozen=True)
class FeedbackControl(environment.Environment[State, Params]):
    """What ``make`` gives: a Gymnasium id's observations, actions, rewards and info, in gymnax 1.x.

    ``reset(key, params)`` gives the observation and the state. ``step(key, state, action, params)``
    gives the next two, the reward, ``terminated``, ``truncated`` and the info. No episode ever
    terminates. A truncated one is reset in the same step, and its last observation is
    ``info["final_observation"]``. An action outside its space has the reward NaN.

    Envs that were made alike are equal, and so share their compiled code.
    """

    _id: str
    _kind: str = field(repr=False)
    _task: TaskSpec = field(repr=False)
    _limit: int = field(repr=False)

    @property
    def name(self) -> str:
        """The Gymnasium id."""
        return self._id

    @property
    def num_actions(self) -> int:
        """The sizes among which each link chooses."""
        return len(self._task.scenario.bits)

    @property
    def budget(self) -> float | None:
        """The mean bits a slot that an agent may spend, on the id that has such a limit."""
        return self._task.budget

    @property
    def default_params(self) -> Params:
        """Those that ``make`` gives beside the env."""
        scenario, contexts = self._task.scenario, self._task.contexts
        if not contexts:
            return Params(self._limit, scenario.doppler, scenario.bit_price)
        dopplers, prices = np.array([(x.doppler, x.bit_price) for x in contexts], np.float32).T
        return Params(self._limit, dopplers, prices)

    def action_space(self, params: Params | None = None) -> spaces.Discrete | MultiDiscrete:
        """An index into the scenario's bits. For several links it is an array, with ``nvec``."""
        if self._kind == "MultiLink":
            return MultiDiscrete(self._task.scenario.links, self.num_actions)
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: Params | None = None) -> spaces.Box:
        """A float32 box."""
        scenario, traffic = self._task.scenario, self._task.traffic
        bounds = [(0.0, MAX_GAIN), (0.0, 1.0)] * scenario.links
        if self._kind == "Vectors":
            bounds = [(-x, x) for x in (MAX_GAIN**0.5, 1) for _ in range(2 * scenario.antennas)]
        elif self._kind == "Blind":
            bounds = [(0, most_spent(scenario))]
        elif self._kind == "Contexts":
            bounds += [(-SHOWN_DECADES, 0), (-SHOWN_DECADES, SHOWN_DECADES)]
        elif traffic:
            bounds += [(0, traffic.buffer)]
        low, high = np.array(bounds, np.float32).T
        return spaces.Box(low, high, low.shape, jnp.float32)

    def observe(self, key: Array | None, state: State, action: Any, params: Params) -> Array:
        if self._kind == "Blind":
            return state.spent.astype(jnp.float32)
        if self._kind == "Vectors":
            assert isinstance(state.links, Vectors)
            h, u = state.links.estimate[0], state.links.u[0]
            return jnp.concatenate([h.real, h.imag, u.real, u.imag])
        gain, error = jax.vmap(lambda link: link.gain_and_error())(state.links)
        shown = [each for pair in zip(gain, error, strict=True) for each in pair]
        if self._kind == "Contexts":
            shown += [jnp.log10(each)[state.context] for each in self._contexts(params)]
        elif self._task.traffic:
            shown += [state.queue.astype(jnp.float32)]
        return jnp.stack(shown)

    def reset_env(self, key: Array, params: Params) -> tuple[Array, State]:
        scenario, (dopplers, _) = self._task.scenario, self._contexts(params)
        context = zero = jnp.int32(0)
        if len(dopplers) > 1:
            key, context_key = jax.random.split(key)
            context = (next(uniforms(context_key)) * len(dopplers)).astype(jnp.int32)
        # Vectors take several times as long, and are only simulated where they matter.
        form = Scalars if is_prompt(scenario) and self._kind != "Vectors" else Vectors
        fading = Fading.of(dopplers[context])
        links = jax.lax.map(lambda key: form.start(key, scenario, fading), self._link_keys(key))
        state = State(zero, links, context, zero, jnp.zeros(scenario.links, jnp.int32))
        return self.observe(None, state, None, params), state

    def step_env(
        self, key: Array, state: State, action: Any, params: Params
    ) -> tuple[Array, State, Array, Array, Info]:
        scenario, indices = self._task.scenario, self._indices(action)
        doppler, price = (each[state.context] for each in self._contexts(params))
        if self._task.traffic:
            key, queue_key = jax.random.split(key)

        bits, fading = jnp.array(scenario.bits, jnp.int32)[indices], Fading.of(doppler)
        spent = jnp.where(bits > 0, bits + scenario.overhead_bits, 0)

        def step_link(arguments: tuple[Scalars | Vectors, Array, Array]) -> tuple[Any, Slot]:
            link, key, bits = arguments
            return link.step(key, scenario, fading, bits.astype(jnp.float32))

        # A loop over links is twice as fast as a vmap, whose short axis XLA would vectorise.
        links, slot = jax.lax.map(step_link, (state.links, self._link_keys(key), bits))
        leakage, charged = (scenario.weights.astype(np.float32) * each for each in slot)
        shape = self.action_space().shape
        info = {"bits": spent.reshape(shape), "leakage": leakage.reshape(shape)}

        queue, all_bits = state.queue, spent.astype(jnp.float32).sum()
        if self.budget is not None:
            cost, info["cost"] = leakage[0], all_bits
        elif self._task.traffic:
            queue, charges, packets = self._serve(queue_key, queue, leakage[0])
            cost, info = charges + price * all_bits, info | packets
        else:
            cost = charged.sum() + price * all_bits

        valid = jnp.all((indices >= 0) & (indices < self.num_actions))
        valid &= (doppler >= 0) & (doppler <= 0.5) & (price >= 0) & (price <= MAX_BIT_PRICE)
        reward = jnp.where(valid & (params.max_steps_in_episode >= 1), -cost, jnp.nan)
        state = State(state.time + 1, links, state.context, queue, spent)
        observation, state = jax.lax.stop_gradient(
            (self.observe(None, state, action, params), state)
        )
        return observation, state, reward, self.is_terminated(state, params), info

    def is_terminated(self, state: State, params: Params) -> Array:
        return jnp.bool_(False)

    def _serve(self, key: Array, queue: Array, leakage: Array) -> tuple[Array, Array, Info]:
        """One slot of the queue: the packets that then wait, their cost, and what moved."""
        traffic, antennas, draws = self._task.traffic, self._task.scenario.antennas, uniforms(key)
        assert traffic is not None
        # A random beam in the null space brings a Beta(1, L − 2) share of the leakage.
        share = 1 if antennas == 2 else 1 - jnp.exp(-gamma(draws, 1) / (antennas - 2))
        gets_through = gamma(draws, 1) >= traffic.sinr * (traffic.noise + share * leakage)
        delivered = jnp.minimum(queue, gets_through)
        left = queue - delivered
        offered = jnp.where(next(draws) < traffic.arrival, left + traffic.burst, left)
        dropped = jnp.maximum(offered - traffic.buffer, 0)
        cost = traffic.holding_cost * jnp.float32(left) + traffic.drop_cost * jnp.float32(dropped)
        return offered - dropped, cost, {"delivered": delivered, "dropped": dropped}

    def _contexts(self, params: Params) -> list[Array]:
        """Each context's Doppler, and each one's price. Most tasks have only one."""
        given = [jnp.asarray(each, jnp.float32) for each in (params.doppler, params.bit_price)]
        if max(each.ndim for each in given) > bool(self._task.contexts):
            allowed = "those of one env's; use jax.vmap for several"
            checks.refuse("the shapes of doppler and bit_price", [x.shape for x in given], allowed)
        return jnp.broadcast_arrays(*map(jnp.atleast_1d, given))

    def _link_keys(self, key: Array) -> Array:
        links = self._task.scenario.links
        return key[None] if links == 1 else jax.random.split(key, links)

    def _indices(self, action: Any) -> Array:
        """``action`` with an entry for each link, if it has the space's shape and is whole."""
        action, shape = jnp.asarray(action), self.action_space().shape
        if action.shape != shape or not jnp.issubdtype(action.dtype, jnp.integer):
            raise ValueError(
                f"an action must be integers of shape {shape} (an index into bits), got "
                f"{action.dtype} of shape {action.shape}; use jax.vmap to step several envs"
            )
        return action.ravel()
