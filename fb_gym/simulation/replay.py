"""Scoring a policy on the whole of a recording."""

import math
from collections.abc import Sequence

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, Probe, Samples, average, by_copy, settle
from fb_gym.simulation.policies import Policy

BLOCKS = 8
"""The units behind an interval: few and long, so that a trace's slow drift stays inside one."""

_SEGMENT, _SEGMENT_LEAD = 4096, 256
_TRACE_SAMPLES = 400_000
_EXCERPT_SHARE, _LEAST_PIECES = 4, 16


def replay(
    policy: Policy,
    scenario: Scenario,
    source: np.random.Generator,
    channels: int | None,
    effort: float,
    excerpt: bool,
    copies: int,
    probes: Sequence[Probe],
) -> Samples:
    """Play a whole recording. Streams may move together, so the units are blocks of time.

    A short recording is repeated with fresh quantization noise. A long one is cut into segments
    that run side by side, each after a lead-in that is not scored. Short sequences are each
    played from their first slot, without CSI, and the units are blocks of neighbouring streams.
    """
    assert scenario.trace is not None
    scenario.trace.check_length()
    length, streams, _ = scenario.trace.shape
    segments = max(1, length // _SEGMENT)
    lead = _SEGMENT_LEAD if segments > 1 else 0
    span = (length - lead) // segments
    repeats = math.ceil(effort * _TRACE_SAMPLES / (length * streams * scenario.links))
    lanes = channels or streams * min(repeats, 128)
    if scenario.trace.sequences:
        lanes = streams * math.ceil(lanes / streams)
    elif excerpt and not channels:
        wanted = _EXCERPT_SHARE * effort * _TRACE_SAMPLES / (length * scenario.links)
        lanes = min(lanes, math.ceil(max(wanted, _LEAST_PIECES / segments)))
    batch = segments * lanes
    links = Links(scenario, batch * copies)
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
