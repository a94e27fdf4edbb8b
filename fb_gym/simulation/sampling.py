"""Sampling a policy's long-run means on many channels at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fb_gym.channel import draws
from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.layout import LEAST_SLOTS, layout_of
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, Probe, Record, average, settle
from fb_gym.simulation.policies import Policy, policy_actor
from fb_gym.threads import one_thread


@dataclass(frozen=True)
class Samples:
    """Means of each measured quantity over independent units: channels, or blocks of a trace.

    Attributes:
        units: by the quantity's name, (units, links).
        channels, slots, burn_in: the size of the simulation.
        exhaustive: as ``Layout`` has it.
        contexts: how many there are. Unit n has number n modulo that.
        uncorrected: the units as they were measured, where control variates have changed them.
        warnings: what was noticed about the agent and its env.
    """

    units: Record
    channels: int
    slots: int
    burn_in: int
    exhaustive: bool = False
    contexts: int = 1
    uncorrected: Record | None = None
    warnings: tuple[Doubt, ...] = ()

    def total(self, name: str) -> float:
        """The mean per slot, summed over links."""
        return float(self.per_link(name).sum())

    def per_link(self, name: str) -> np.ndarray:
        """The mean per slot on each link."""
        return np.asarray(self.units[name].mean(axis=0))


def by_context(units: Record, contexts: int) -> list[Record]:
    """``units`` split among so many ``contexts``."""
    return [{name: x[first::contexts] for name, x in units.items()} for first in range(contexts)]


@one_thread()
def simulate(
    policy: Policy | Actor,
    scenario: Scenario,
    source: np.random.Generator,
    *,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
    effort: float = 1.0,
    excerpt: bool = False,
    copies: int = 1,
    probes: Sequence[Probe] = (),
    make_links: Callable[[Scenario, int], Links] = Links,
) -> Samples:
    """Average ``policy``'s cost, leakage and bits, and whatever ``probes`` measure.

    Args:
        policy: a ``policy(g, delta)``, or an actor as ``Player`` takes it.
        scenario: the problem.
        source: settles the channels, so policies that are given equal sources are paired.
        channels, slots, burn_in: as for ``evaluate``. Those left out are chosen for the scenario.
        effort: scales the number of channels.
        excerpt: let ``effort`` also decide how much of a long recording is played.
        copies: how many identical sets of channels the batch holds, one after the other, so that
            a search can try that many candidates in one pass. With more than one, the units have
            the shape (units, copies, links).
        probes: further measurements of each slot.
        make_links: makes the batch, given the scenario and its size.
    """
    layout = layout_of(scenario)
    layout.check(channels, slots, burn_in)
    runs = layout.side_by_side(channels, effort, excerpt)
    links = make_links(scenario, len(runs) * copies)
    links.seed(np.tile(draws.keys(source, len(runs)), (copies, 1)))
    streams = np.tile(layout.streams(runs), (copies, 1))
    links.reset(slots=np.tile(runs.first_slots, copies), streams=streams)
    actor = policy if isinstance(policy, Actor) else policy_actor(policy, scenario)
    player = Player(actor, links, source.spawn(1)[0])

    if (burn_in := layout.burn_in(runs, burn_in)) is None:
        burn_in = settle(scenario, links.batch, player.slots())
    else:
        player.skip(burn_in)
    slots = runs.span or slots or max(LEAST_SLOTS, 2 * burn_in)
    means = average(player, probes, layout.windows(runs, slots), runs.in_transit, [scenario])

    def units(windows: np.ndarray) -> np.ndarray:
        by_copy = windows.reshape(len(windows), copies, len(runs), -1).swapaxes(1, 2)
        return layout.units(runs, by_copy if copies > 1 else windows)

    return Samples(
        {name: units(windows) for name, windows in means.items()},
        channels=len(runs) // runs.segments,
        slots=slots * runs.segments,
        burn_in=burn_in + runs.in_transit,
        exhaustive=layout.exhaustive,
    )


def played_like(other: Samples, policy: Policy, scenario: Scenario, seed: int) -> Samples:
    """``policy`` on the very channels and slots of ``other``, which was scored with ``seed``."""
    sizes = layout_of(scenario).sizes(slots=other.slots, burn_in=other.burn_in)
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    return simulate(policy, scenario, source, channels=other.channels, **sizes)
