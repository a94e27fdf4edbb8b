"""A policy's cost where the receivers share one feedback channel."""

from collections.abc import Mapping, Sequence

from fb_gym import checks
from fb_gym.adapters.teams import team_or_shared
from fb_gym.channel import draws
from fb_gym.doubts import warn_of
from fb_gym.evaluation.players import by_network, sample_on_links
from fb_gym.evaluation.results import Evaluation
from fb_gym.evaluation.summaries import measurements, summarise
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.medium import SHARED_STATE, AccessPolicy, Medium
from fb_gym.simulation.network import with_users


def evaluate(
    policy: AccessPolicy
    | Actor
    | Sequence[AccessPolicy | Actor]
    | Mapping[str, AccessPolicy | Actor],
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
            further entries of the observation, as arrays (receivers, 1). An ``Actor`` has the
            observations and actions of ``parallel_env(collisions=True)``, a row for each receiver.
            A list, or a dict by the agents' names, gives each receiver its own.
        scenario: the problem, with one distance or with ``users − 1``.
        seed: picks the channels.
        users: K, as for ``evaluate_throughput``.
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
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    samples = sample_on_links(
        team_or_shared(policy, users),
        network,
        source,
        SHARED_STATE,
        channels=users * checks.integer("networks", networks, 2),
        slots=slots,
        probes=[measurements(None)],
        make_links=Medium,
    )
    result = summarise(by_network(samples, users), network, units_are="networks").evaluation
    warn_of(result.warnings)
    return result
