"""Scoring a policy on the whole of a recording."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, Probe, Samples, average, by_copy, settle
from fb_gym.simulation.policies import Policy

BLOCKS = 8
"""The units behind an interval: few and long, so that a trace's slow drift stays inside one."""

SEGMENT = 4096
"""Slots. Longer segments would leave too few side by side to spread Python's overhead."""
LEAD_IN = 256
"""Slots before a segment that are not scored, in which a policy gets its CSI."""

_TRACE_SAMPLES = 400_000  # vectors times slots at an effort of 1, for a cost to about 0.2%
_MOST_REPEATS = 128  # of a short recording. More would only average the quantizer's noise further
_EXCERPT_SHARE = 4  # times the samples that an excerpt plays, as its streams are not all there
_LEAST_PIECES = 16  # segments of streams in an excerpt


def cut_into_segments(slots: int) -> tuple[int, int, int]:
    """How many segments ``slots`` make, and the lead-in and the scored slots of each."""
    segments = max(1, slots // SEGMENT)
    lead_in = LEAD_IN if segments > 1 else 0
    return segments, lead_in, (slots - lead_in) // segments


def replay(
    policy: Policy,
    scenario: Scenario,
    source: np.random.Generator,
    channels: int | None,
    effort: float,
    excerpt: bool,
    copies: int,
    probes: Sequence[Probe],
    world: Callable[[Scenario, int], Links] = Links,
) -> Samples:
    """Play a whole recording. Streams may move together, so the units are blocks of time.

    A short recording is repeated with fresh quantization noise. A long one is cut into segments
    that run side by side, each after a lead-in that is not scored. Short sequences are each
    played from their first slot, without CSI, and the units are blocks of neighbouring streams.

    The arguments are those of ``sampling.simulate``. A **lane** is one pass through the recording
    by one receiver, and ``channels`` is their number.
    """
    assert scenario.trace is not None
    scenario.trace.check_length()
    fading, vectors = fading_of(scenario), scenario.links * scenario.subbands
    length, streams = fading.slots, fading.streams
    segments, lead, span = cut_into_segments(length)
    repeats = math.ceil(effort * _TRACE_SAMPLES / (length * streams * vectors))
    lanes = channels or streams * min(repeats, _MOST_REPEATS)
    if scenario.trace.sequences:
        lanes = streams * math.ceil(lanes / streams)
    elif excerpt and not channels:
        wanted = _EXCERPT_SHARE * effort * _TRACE_SAMPLES / (length * vectors)
        lanes = min(lanes, math.ceil(max(wanted, _LEAST_PIECES / segments)))
    batch = segments * lanes
    links = world(scenario, batch * copies)
    links.seed(np.tile(draws.keys(source, batch), (copies, 1)))
    position = np.arange(batch * copies) % batch
    first_stream = position % lanes
    if lanes < streams and excerpt:
        # Each segment plays other streams, so that together they are spread evenly.
        first_stream = (first_stream * segments + position // lanes) * streams // batch
    chosen = (first_stream[:, None] + np.arange(scenario.links)) % streams
    links.reset(slots=position // lanes * span, streams=chosen)
    player = Player(policy, links)
    settle(player, lead)

    if scenario.trace.sequences:
        whole = average(player, probes, np.ones(span))
        units = {name: _stream_blocks(mean, copies, streams) for name, mean in whole.items()}
        return Samples(units, lanes, span, lead)
    blocks = [
        average(player, probes, np.ones(len(part)))
        for part in np.array_split(np.arange(span), BLOCKS)
    ]
    units = {}
    for name in blocks[0]:
        means = np.stack([block[name] for block in blocks])
        means = means.reshape(BLOCKS, copies, segments, lanes, -1).mean(axis=3)
        # In order of time a segment's blocks are adjacent; merge them into equal runs.
        runs = means.transpose(1, 2, 0, 3).reshape(copies * BLOCKS, segments, -1)
        units[name] = by_copy(runs.mean(axis=1), copies)
    return Samples(units, lanes, span * segments, lead)


def _stream_blocks(means: np.ndarray, copies: int, streams: int) -> np.ndarray:
    """Each lane's means as units. Neighbouring streams may be one link's subcarriers."""
    by_stream = means.reshape(copies, -1, streams, means.shape[-1]).mean(axis=1)
    blocks = [block.mean(axis=1) for block in np.array_split(by_stream, BLOCKS, axis=1)]
    return by_copy(np.stack(blocks, axis=1).reshape(copies * BLOCKS, -1), copies)
