"""Between a link and its subbands or rows: a report's bits are shared out, and readings summed."""

from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage


def sharing() -> Stage:
    """Gives each vector an equal share of its link's bits."""
    return Stage(_share)


def summing() -> Stage:
    """Gives each link the readings of its vectors. Its leakage is still g·δ."""
    return Stage(_sum, _sum_fresh)


@Compiled
def _share(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    links, vectors = batch.links, batch.vectors
    width = len(vectors.bits) // len(links.bits)
    for link in range(len(links.bits)):
        # The compiler may multiply by a reciprocal, which must not spoil a whole share.
        whole = round(links.arrived[link] / width)
        arrived = whole if whole * width == links.arrived[link] else links.arrived[link] / width
        for n in range(link * width, (link + 1) * width):
            vectors.arrived[n], vectors.spent[n] = arrived, links.spent[link] / width


@helper
def _observe(batch: Batch, link: int, width: int) -> None:
    gain = leaked = 0.0
    for n in range(link * width, (link + 1) * width):
        gain += batch.vectors.gain[n]
        leaked += batch.vectors.gain[n] * batch.vectors.error[n]
    links, error = batch.links, min(leaked / gain, 1.0)
    links.gain[link], links.error[link] = gain, error
    links.observation[link, 0], links.observation[link, 1] = gain, error


@Compiled
def _sum_fresh(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    width = len(batch.h) // len(batch.links.gain)
    for link in range(len(batch.links.gain)):
        if batch.fresh[link * width]:
            _observe(batch, link, width)


@Compiled
def _sum(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    links, vectors = batch.links, batch.vectors
    width = len(vectors.gain) // len(links.gain)
    for link in range(len(links.gain)):
        leakage = cost = sgcs = 0.0
        for n in range(link * width, (link + 1) * width):
            leakage += vectors.leakage[n]
            cost += vectors.cost[n]
            sgcs += vectors.sgcs[n]
        links.leakage[link], links.cost[link], links.sgcs[link] = leakage, cost, sgcs / width
        _observe(batch, link, width)
