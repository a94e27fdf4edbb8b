"""Scoring a policy on the whole of a recording."""

import math
from collections.abc import Sequence

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, Probe, Samples, average, by_copy, settle
from fb_gym.simulation.policies import Policy

_TIME_BLOCKS = 8  # few and long, so that a trace's slow drift stays inside a block
_SEGMENT, _SEGMENT_LEAD = 4096, 256
_TRACE_SAMPLES = 400_000


def replay(
    policy: Policy,
    scenario: Scenario,
    source: np.random.Generator,
    channels: int | None,
    effort: float,
    copies: int,
    probes: Sequence[Probe],
) -> Samples:
    """Play a whole recording. Streams may move together, so the units are blocks of time.

    A short recording is repeated with fresh quantization noise. A long one is cut into segments
    that run side by side, each after a lead-in that is not scored.
    """
    assert scenario.trace is not None
    scenario.trace.check_length()
    length, streams, _ = scenario.trace.shape
    segments = max(1, length // _SEGMENT)
    lead = _SEGMENT_LEAD if segments > 1 else 0
    span = (length - lead) // segments
    repeats = math.ceil(effort * _TRACE_SAMPLES / (length * streams * scenario.links))
    lanes = channels or streams * min(repeats, 128)
    batch = segments * lanes
    links = Links(scenario, batch * copies)
    links.seed(np.tile(draws.keys(source, batch), (copies, 1)))
    position = np.arange(batch * copies) % batch
    first_stream = position % lanes
    chosen = (first_stream[:, None] + np.arange(scenario.links)) % streams
    links.reset(slots=position // lanes * span, streams=chosen)
    player = Player(policy, links)
    settle(player, lead)

    blocks = [
        average(player, probes, len(part), lambda slot, slots: 1.0)
        for part in np.array_split(np.arange(span), _TIME_BLOCKS)
    ]
    units = {}
    for name in blocks[0]:
        means = np.stack([block[name] for block in blocks])
        means = means.reshape(_TIME_BLOCKS, copies, segments, lanes, -1).mean(axis=3)
        # In order of time a segment's blocks are adjacent; merge them into equal runs.
        runs = means.transpose(1, 2, 0, 3).reshape(copies * _TIME_BLOCKS, segments, -1)
        units[name] = by_copy(runs.mean(axis=1), copies)
    return Samples(units, lanes, span * segments, lead)
