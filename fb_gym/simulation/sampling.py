"""Sampling a policy's long-run means on many channels at once."""

from collections.abc import Callable, Sequence

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, Probe, Samples, average, by_copy, settle
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.replay import replay
from fb_gym.threads import one_thread

MAX_SLOTS = 10**9

_VECTORS, _LEAST_CHANNELS = 1024, 128  # side by side at an effort of 1, for a cost to about 0.5%
_LEAST_BAND_CHANNELS = 16  # a band averages its own subbands, so that few of them are as precise
_LEAST_SLOTS = 2000
_TAPER_SHARE = 1 / 8  # of the slots at each end, over which the weights rise from 0


def check_sizes(
    scenario: Scenario, channels: int | None, slots: int | None, burn_in: int | None
) -> None:
    """Refuse sizes of a simulation that are out of range, or do not apply to the scenario."""
    for name, size, least in (
        ("channels", channels, 2),
        ("slots", slots, 1),
        ("burn_in", burn_in, 0),
    ):
        if size is not None:
            checks.integer(name, size, least, MAX_SLOTS)
    if fading_of(scenario).recorded and (slots, burn_in) != (None, None):
        raise ValueError("slots and burn_in do not apply to a trace, which is scored whole")


@one_thread()
def simulate(
    policy: Policy,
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
    world: Callable[[Scenario, int], Links] = Links,
) -> Samples:
    """Average ``policy``'s cost, leakage and bits, and whatever ``probes`` measure.

    ``source`` alone settles the channels, so policies given equal sources are paired. Sizes left
    out are chosen for the scenario, and ``effort`` scales the number of channels. With ``copies``,
    the batch holds that many identical sets of channels, one after the other, and each quantity
    gets a leading axis over them: a search can try that many candidates in one pass. With
    ``excerpt``, ``effort`` also decides how much of a long recording is played.
    """
    check_sizes(scenario, channels, slots, burn_in)
    if fading_of(scenario).recorded:
        return replay(policy, scenario, source, channels, effort, excerpt, copies, probes, world)

    usual = max(_LEAST_CHANNELS, _VECTORS // scenario.links) // scenario.subbands
    channels = channels or max(2, round(effort * max(usual, _LEAST_BAND_CHANNELS)))
    links = world(scenario, channels * copies)
    links.seed(np.tile(draws.keys(source, channels), (copies, 1)))
    links.reset()
    player = Player(policy, links)
    burn_in = settle(player, burn_in)
    slots = slots or max(_LEAST_SLOTS, 2 * burn_in)
    means = average(player, probes, taper(slots))
    units = {name: by_copy(mean, copies) for name, mean in means.items()}
    return Samples(units, channels, slots, burn_in)


def taper(slots: int) -> np.ndarray:
    """Weights with soft ends, so that a periodic policy's phase there does not bias its mean."""
    middles = (np.arange(slots) + 0.5) / slots
    rise = np.minimum(1, np.minimum(middles, 1 - middles) / _TAPER_SHARE)
    return np.asarray(np.sin(np.pi / 2 * rise) ** 2)
