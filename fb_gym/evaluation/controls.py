"""Taking the chance of the channels out of a small sample, with control variates.

A slow channel keeps its gain for hundreds of slots, so a few dozen runs are mostly a sample of
gains. No action moves the gain, and its law is cheap to sample without the agent. So each
quantity is regressed on functions of the gain, and read off at their true means. The packets that
arrive at a queue serve in the same way.
"""

import math

import numpy as np

from fb_gym.channel import draws
from fb_gym.envs.task import TaskSpec
from fb_gym.scenario import Scenario
from fb_gym.simulation.caching import cached
from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Probe, Record

_LEAST_RUNS = 16  # fewer would lose more to fitting the slopes than those could gain
_BATCH, _SAMPLES = 256, 2**17  # the reference's own error is then a tenth of 256 slow runs'
_LEAST_SAMPLES = 2**13  # of whole bands, which cost as much as their subbands each
_LEAST_ADVANTAGE = 4  # how much less variance the reference's mean needs than the runs' mean


def probe(task: TaskSpec) -> Probe:
    """The probe that measures ``controls``: the variates, on a last axis after the links."""

    def measure(record: Record, _: np.ndarray) -> Record:
        variates = _of_gain(record["gain"])
        if task.traffic:
            surplus = record["arrivals"] - task.traffic.load
            variates = np.concatenate([variates, surplus[..., None]], axis=-1)
        return {"controls": variates}

    return measure


def corrected(units: Record, controls: np.ndarray, task: TaskSpec) -> Record:
    """``units`` as the jackknife pseudo-values of their regression on ``controls``.

    The mean of those is the estimate, and their spread gives its interval, the error of the true
    means included.

    Args:
        units: each quantity's means over the runs, (runs, links).
        controls: the same runs' means of what ``probe`` measures, (runs, links, variates).
        task: the one that was played.
    """
    runs, links, variates = controls.shape
    if runs < _LEAST_RUNS:
        return units
    known = _reference(task.scenario)
    # Where gains change quickly, the runs have seen about as many as the reference has.
    slow = controls[..., 0].var() / runs > _LEAST_ADVANTAGE * known[:, 0].var() / len(known)
    used = np.arange(0 if slow else known.shape[1], variates)
    if not len(used):
        return units
    # The reference is cut into one part for each run, so that its error enters their spread.
    parts = np.zeros((runs, variates))
    parts[:, : known.shape[1]] = [part.mean(axis=0) for part in np.array_split(known, runs)]
    parts = parts[:, used]
    centre = parts.mean(axis=0)
    results = {name: np.empty_like(values) for name, values in units.items()}
    for link in range(links):
        design = np.c_[np.ones(runs), controls[:, link, used] - centre]
        inverse = np.linalg.pinv(design)
        leverage = np.einsum("ij,ji->i", design, inverse)
        influence = (runs - 1) * inverse[0] / (1 - leverage)  # of a residual, on the intercept
        for name, values in units.items():
            fit = inverse @ values[:, link]
            spread = influence * (values[:, link] - design @ fit) + (parts - centre) @ fit[1:]
            results[name][:, link] = fit[0] + spread - spread.mean()
    return results


def _of_gain(gain: np.ndarray) -> np.ndarray:
    """g, log g and its square, on a new last axis."""
    level = np.log(np.maximum(gain, 1e-30))
    return np.stack([gain, level, level**2], axis=-1)


@cached(8)
def _reference(scenario: Scenario) -> np.ndarray:
    """The variates of many independent gains, (samples, 3). A channel starts stationary."""
    links, gains = Links(scenario, _BATCH), []
    links.seed(draws.keys(draws.generator(0, draws.Purpose.EVALUATION, 0), _BATCH))
    samples = max(_SAMPLES // scenario.subbands, _LEAST_SAMPLES)
    for _ in range(math.ceil(samples / links.gain.size)):
        links.reset()
        gains.append(links.gain.flatten())
    return _of_gain(np.concatenate(gains))
