"""Taking the luck of the channels out of a small sample, with the gain as a control variate.

A slow channel keeps its gain for hundreds of slots, so a few dozen runs are mostly a sample of
gains. No action moves the gain, and its law is cheap to sample without the agent. So each
quantity is regressed on functions of the gain, and read off at their true means.
"""

import functools
import math

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links

_LEAST_RUNS = 16
_BATCH, _SAMPLES = 256, 2**17


def features(gain: np.ndarray) -> np.ndarray:
    """The control variates, on a new last axis."""
    level = np.log(np.maximum(gain, 1e-30))
    return np.stack([gain, level, level**2], axis=-1)


def corrected(
    units: dict[str, np.ndarray], controls: np.ndarray, scenario: Scenario
) -> dict[str, np.ndarray]:
    """``units`` (runs, links) as the regression's jackknife pseudo-values.

    Their mean is the estimate, and their spread gives its interval, the error of the true means
    included. ``controls`` (runs, links, 3) are the runs' own means of ``features``.
    """
    runs = len(controls)
    if runs < _LEAST_RUNS:
        return units
    known = _reference(scenario)
    # Where gains change quickly, the runs have seen about as many as the reference has.
    if controls[..., 0].var() / runs < 4 * known[:, 0].var() / len(known):
        return units
    groups = np.array([part.mean(axis=0) for part in np.array_split(known, runs)])
    centre = groups.mean(axis=0)
    results = {name: np.empty_like(values) for name, values in units.items()}
    for link in range(scenario.links):
        design = np.c_[np.ones(runs), controls[:, link] - centre]
        inverse = np.linalg.pinv(design)
        influence = (runs - 1) * inverse[0] / (1 - np.einsum("ij,ji->i", design, inverse))
        for name, values in units.items():
            fit = inverse @ values[:, link]
            spread = influence * (values[:, link] - design @ fit) + (groups - centre) @ fit[1:]
            results[name][:, link] = fit[0] + spread - spread.mean()
    return results


@functools.lru_cache(maxsize=8)
def _reference(scenario: Scenario) -> np.ndarray:
    """The features of many independent gains. A channel is stationary from its first slot."""
    links, gains = Links(scenario, _BATCH), []
    links.seed(draws.keys(draws.generator(0, draws.Purpose.EVALUATION, 0), _BATCH))
    for _ in range(math.ceil(_SAMPLES / links.gain.size)):
        links.reset()
        gains.append(links.gain.flatten())
    return features(np.concatenate(gains))
