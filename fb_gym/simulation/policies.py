"""What a policy is, and the checks on what goes into one and what comes out.

A policy is a callable ``policy(g, delta) -> bits`` on arrays of shape (batch, links). One with
memory also has ``reset()``. One that sets ``real_valued = True`` may return any number of bits.
A random one may declare its ``probabilities(g, delta)``, of shape (batch, links, actions).
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel.jit import kernel
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import MAX_BITS, MAX_SUBBANDS, Scenario, check_large_enough, most_bits
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.codewords import WhenBetter

Policy = Callable[[np.ndarray, np.ndarray], Any]

Decide = Callable[[np.ndarray, np.ndarray, Mapping[str, Any]], Any]
"""``decide(g, delta, state) -> bits``, where ``state`` has a queue, or a collision's outcome."""

_LARGEST = MAX_BITS * MAX_SUBBANDS


def policy_actor(policy: Policy, scenario: Scenario, decide: Decide | None = None) -> Actor:
    """``policy`` as ``Player`` takes it, with all that it returns checked.

    Args:
        policy: its ``reset`` and ``real_valued`` are read.
        scenario: has the sizes on offer.
        decide: calls the policy, if that is to be given more of the links' state than (g, δ).
    """
    if isinstance(policy, WhenBetter):
        on_links = policy.on(scenario)
        return Actor(lambda links, memory, rng: (on_links(links), None))
    quantizer = quantizer_of(scenario)
    fixed_reports = quantizer.whole_band and not quantizer.any_size  # no other size means anything
    any_size = getattr(policy, "real_valued", False) and not fixed_reports
    offer, most = None if any_size else scenario.bits, most_bits(scenario)

    def act(links: Any, memory: None, rng: np.random.Generator) -> tuple[np.ndarray, None]:
        gain, error = links.gain.copy(), links.error.copy()
        answer = decide(gain, error, vars(links)) if decide else policy(gain, error)
        bits = checked_bits(answer, gain.shape, offer, most)
        if any_size:
            check_large_enough("a policy's bits", bits, scenario)
        return bits, None

    return Actor(act, start=lambda count: reset_policy(policy))


def reset_policy(policy: Any) -> None:
    """Clear the memory of ``policy``, if it has one."""
    if hasattr(policy, "reset"):
        policy.reset()


def has_memory(policy: Any) -> bool:
    """Whether ``policy`` says that it remembers earlier slots, by having a ``reset``."""
    # ``history`` has this meaning in our own policies only. A user's keeps anything there.
    ours = type(policy).__module__.startswith("fb_gym.")
    return hasattr(policy, "reset") and not (ours and getattr(policy, "history", None) == 0)


def action_indices(bits: np.ndarray, offer: tuple[int, ...]) -> np.ndarray:
    """The place in ``offer`` of each of ``bits``, which must all be on it."""
    by_size = np.argsort(offer)
    return np.asarray(by_size[np.searchsorted(offer, bits, sorter=by_size)])


def observed(g: ArrayLike, delta: ArrayLike, links: int | None) -> tuple[np.ndarray, np.ndarray]:
    """``g`` and ``delta`` as float arrays of one shape, with a last axis of ``links``.

    A policy that treats all its links alike passes ``None``, and serves any number of them.
    """
    gain, error = np.asarray(g, float), np.asarray(delta, float)
    if gain.shape != error.shape or not gain.ndim:
        gain, error = np.broadcast_arrays(*np.atleast_1d(gain, error))
    if links is not None and gain.shape[-1] != links:
        raise ValueError(
            f"this policy is for {links} link(s) and needs arrays of shape (batch, {links}), "
            f"got {gain.shape}"
        )
    if gain.size and not (gain.min() >= 0 and error.min() >= 0 and error.max() <= 1):
        raise ValueError("a policy needs gains of at least 0 and errors from 0 to 1, without NaN")
    return gain, error


def checked_bits(
    answer: Any, shape: tuple[int, ...], offer: tuple[int, ...] | None, most: int = _LARGEST
) -> np.ndarray:
    """A policy's ``answer`` as an array of ``shape``. With no ``offer``, up to ``most`` will do."""
    bits = np.asarray(answer)
    if bits.shape == () or (bits.shape, 1) == (shape[:1], shape[1]):
        bits = np.broadcast_to(bits[..., None], shape)
    if bits.dtype.kind not in "iuf" or bits.shape != shape:
        raise ValueError(
            f"the policy must return bit counts of shape (batch, links) = {shape}, "
            f"got {np.asarray(answer).dtype} of shape {np.shape(answer)}"
        )
    if on_offer(bits, offer, most):
        return bits
    if not np.isfinite(bits).all():
        raise ValueError(
            f"the policy returned {bits[~np.isfinite(bits)][0]} bits; NaN and infinity are no sizes"
        )
    if offer is None:
        raise ValueError(f"the policy returned bits that are not between 0 and {most}")
    raise ValueError(
        f"the policy returned {bits[~np.isin(bits, offer)][0]} bits, which is not one of "
        f"bits={offer}; a policy returns bit counts, not action indices"
    )


def on_offer(bits: np.ndarray, offer: tuple[int, ...] | None, most: int = _LARGEST) -> bool:
    """Whether all ``bits`` are among ``offer``, or without one, between 0 and ``most``."""
    largest = most if offer is None else max(offer)
    return _all_allowed(np.array(bits, float).ravel(), _allowed(offer), largest)


@functools.lru_cache(maxsize=16)
def _allowed(offer: tuple[int, ...] | None) -> np.ndarray:
    """Whether each whole number of bits is on offer. With no ``offer``, it is empty."""
    return np.zeros(0, bool) if offer is None else np.isin(np.arange(max(offer) + 1), offer)


@kernel
def _all_allowed(bits: np.ndarray, allowed: np.ndarray, largest: int) -> bool:
    for size in bits:
        if not 0 <= size <= largest:
            return False
        if len(allowed) and not (allowed[int(size)] and size == int(size)):
            return False
    return True
