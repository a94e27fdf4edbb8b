"""A policy's cost where the receivers share one feedback channel."""

from typing import Any

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.evaluation.costs import Evaluation
from fb_gym.evaluation.intervals import estimate
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.medium import AccessPolicy, informed
from fb_gym.simulation.network import with_users
from fb_gym.simulation.sampling import simulate


def evaluate(
    policy: AccessPolicy,
    scenario: Scenario,
    seed: int = 0,
    *,
    users: int = 3,
    networks: int = 256,
    slots: int | None = None,
) -> Evaluation:
    """``fb_gym.evaluate`` for a policy that every receiver follows, with collisions.

    The figures are one receiver's, summed over its ``users − 1`` links, and the intervals come from
    independent networks. No optimum is known, so there is no regret.

    Args:
        policy: ``policy(g, delta) -> bits``, or ``policy(g, delta, outcome, place)`` with the two
            further entries of the observation, as arrays (receivers, 1).
        scenario: the problem, with one distance or with ``users − 1``.
        seed: picks the channels.
        users: K, at most the number of antennas.
        networks, slots: the size of the simulation, after its burn-in.
    """
    network, (plain, world) = with_users(check_scenario(scenario), users), informed(policy)
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    channels = users * checks.integer("networks", networks, 2)
    samples = simulate(plain, network, source, channels=channels, slots=slots, world=world)
    fields: dict[str, Any] = {}
    for name, units in samples.units.items():
        fields |= estimate(name, units.sum(axis=-1).reshape(networks, users).mean(axis=1))
    rates = tuple(samples.per_link("rate").tolist())
    return Evaluation(
        rates=rates, channels=channels, slots=samples.slots, burn_in=samples.burn_in, **fields
    )
