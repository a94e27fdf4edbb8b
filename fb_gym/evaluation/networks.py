"""Playing a scheme in many networks, and what their means give net of airtime."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fb_gym import checks, combinations
from fb_gym.adapters.teams import Team, team_or_shared
from fb_gym.doubts import Doubt
from fb_gym.evaluation.diagnostics import drift_warnings, skew_warnings
from fb_gym.evaluation.players import sample_on_links
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, changed, ideal, most_bits
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.medium import SHARED_STATE
from fb_gym.simulation.network import Network
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.rivals import DifferentialFeedback, PerfectCSIT, SimpleFeedback
from fb_gym.simulation.sampling import Samples

Agent = Policy | Actor
Scheme = Agent | Sequence[Agent] | Mapping[str, Agent] | PerfectCSIT | DifferentialFeedback

_RIVAL_BURN_IN = 400  # slots in which differential feedback works its first error off


def sample_networks(
    scheme: Scheme,
    scenario: Scenario,
    snrs_db: Sequence[float],
    source: np.random.Generator,
    networks: int,
    slots: int,
    burn_in: int | None = None,
    **options: Any,
) -> tuple[Samples, int]:
    """Each receiver's means, among them the network's readings at each SNR, and the signalling.

    ``scenario`` is as ``with_users`` gives it, ``source`` settles the channels, and ``options``
    are those of ``Network``. The other arguments are those of ``evaluate_throughput``.
    """
    users = options.setdefault("users", scenario.links + 1)
    if isinstance(scheme, DifferentialFeedback):
        combinations.check(combinations.Feature.DIFFERENTIAL_RIVAL, scenario)
    if isinstance(scheme, PerfectCSIT | DifferentialFeedback):
        # A rival brings its own kind of report, and perfect CSIT needs no link at all.
        scenario = changed(scenario, coding=Scenario.coding, slot_bits=None)
        scenario = scenario if scheme.bits else ideal(scenario)
        options["report"] = scheme.stage(scenario.antennas)
        burn_in = _RIVAL_BURN_IN + scenario.delay if scheme.bits else burn_in or 0
        scheme = SimpleFeedback(scheme.bits)
    player = team_or_shared(scheme, users)
    receivers = users * checks.integer("networks", networks, 2)
    # Whether each policy has ever sent each size on each link.
    policies = users if isinstance(player, Team) else 1
    taken = np.zeros((policies, scenario.links, most_bits(scenario) + 1), bool)
    places = np.arange(receivers)[:, None] % policies, np.arange(scenario.links)

    def probe(record: Record, _: np.ndarray) -> Record:
        taken[*places, record["bits"].astype(np.intp)] = True
        return {name: record[name] for name in ("throughput", "loss", "interference", "airtime")}

    samples = sample_on_links(
        player,
        scenario,
        source,
        SHARED_STATE if checks.flag("collisions", options.get("collisions", False)) else (),
        channels=receivers,
        slots=slots,
        burn_in=burn_in,
        probes=[probe],
        make_links=partial(Network, snrs_db=snrs_db, **options),
    )
    return samples, int(np.ceil(np.log2(taken.sum(axis=-1))).sum(axis=-1).max())


def net_of(throughput: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Units whose mean is the mean ``throughput`` times the share of time that is not ``taken``.

    Both are (networks, ...). The product is taken to first order around the means, so that the
    units' spread gives its interval.
    """
    left = 1 - taken.mean(axis=0)
    net = throughput * left + throughput.mean(axis=0) * (1 - taken - left)
    return np.where(left > 0, net, 0)


def network_warnings(samples: Samples, scenario: Scenario) -> tuple[Doubt, ...]:
    """Why the figures of ``samples``, whose units are networks, may mislead."""
    skewed = skew_warnings(samples.units["leakage"].sum(axis=-1), "networks")
    # No bit price enters a throughput, so a frame's width beside the link's plays no part.
    frames = tuple(each for each in quantizer_of(scenario).doubts if each.code != "frame-width")
    doubts = samples.warnings + frames + skewed + drift_warnings(samples, scenario)
    if (taken := samples.total("airtime")) < 1:
        return doubts
    text = (
        f"the reports would take {taken:.0%} of the time, so they cannot all be sent and nothing "
        "is left for data; the throughput is as if they were, and the net throughput is 0"
    )
    return (*doubts, Doubt("no-airtime-left", text))
