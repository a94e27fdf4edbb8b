"""A policy's cost where the receivers share one feedback channel."""

from dataclasses import replace

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.evaluation.isolation import modules_in_eval_mode
from fb_gym.evaluation.results import Evaluation, announce
from fb_gym.evaluation.summaries import measurements, summarise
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

    Returns:
        An ``Evaluation``. Its ``warnings`` are also issued as Python warnings.

    Examples:
        >>> def always(g, delta):
        ...     return 10  # so that every report collides
        >>> result = evaluate(always, Scenario(), networks=16, slots=100)
        >>> round(result.rate), result.leakage > 5
        (20, True)
    """
    network = with_users(check_scenario(scenario), users)
    plain, world = informed(policy)
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    channels = users * checks.integer("networks", networks, 2)
    probes = [measurements(None)]
    with modules_in_eval_mode(policy):
        samples = simulate(
            plain, network, source, channels=channels, slots=slots, probes=probes, world=world
        )
    # The receivers of one network collide with each other, so only whole networks are independent.
    units = {
        name: values.reshape(networks, users, -1).mean(axis=1)
        for name, values in samples.units.items()
    }
    result = summarise(replace(samples, units=units), network, units_are="networks")
    announce(result.warnings)
    return result
