"""Testing a fading model's claims on samples of its paths."""

import warnings
from collections.abc import Iterator

import numpy as np

from fb_gym.channel.running import sample_paths
from fb_gym.doubts import Doubt
from fb_gym.model_interfaces.fading import Fading
from fb_gym.scenario import Scenario

_VALUES = 2**14  # paths times antennas in a slot, which measures a power to about a percent
_LEAST_PATHS = 1024
_LAGS = (1, 2, 8, 64)
_SIGMAS = 5.5  # of noise that are let pass, so that no sound model fails among thousands of tests
_TOLERANCE = 0.02  # let pass beyond the noise. Clarke's 48 rays are this close to a Gaussian
_STILL = 1e-12  # a change of less power than this is only rounding
_STEADY_SHARE = 0.8  # of the alignment between two slots that must have a steady phase


def faults(model: Fading, scenario: Scenario) -> dict[str, str]:
    """What samples show to be wrong with the model, by the claim or the requirement concerned."""
    count = max(_LEAST_PATHS, _VALUES // scenario.antennas)
    h = sample_paths(model, scenario, _LAGS[-1] + 1, count)
    found = dict(_requirements(h, sample_paths(model, scenario, len(h), 2)))
    tests = {
        "isotropic": _not_isotropic(h),
        "gaussian": _not_gaussian(h, model, scenario),
        "markov": _not_markov(h),
        "steady_phase": _not_steady(h),
    }
    for claim, evidence in tests.items():
        if getattr(model, claim) and (first := next(evidence, None)):
            found[claim] = first
    return found


def warn_of_false_claim(model_name: str, claim: str, evidence: str) -> None:
    """Say that a fading model's or a quantizer's ``claim`` is dropped, and why."""
    warnings.warn(
        Doubt(
            "false-claim",
            f"{model_name} declares {claim}, but {evidence}; that claim is not used, so no optimum "
            "or closed form rests on it",
        ),
        stacklevel=3,
    )


def is_off(
    samples: np.ndarray, expected: float | np.ndarray, tolerance: float = _TOLERANCE
) -> bool:
    """Whether any mean of independent ``samples``, along their first axis, is not as expected."""
    noise = samples.std(axis=0) / len(samples) ** 0.5
    return bool((abs(samples.mean(axis=0) - expected) > _SIGMAS * noise + tolerance).any())


def is_uneven(levels: np.ndarray) -> bool:
    """Whether independent ``levels`` are clearly not uniform between 0 and 1."""
    ordered = np.sort(levels, axis=None)
    distance = abs(ordered - np.linspace(0, 1, len(ordered))).max()
    return bool(distance > _SIGMAS * 0.5 / len(ordered) ** 0.5 + _TOLERANCE / 2)


def is_white(vectors: np.ndarray) -> bool:
    """Whether the directions of ``vectors`` (n, L) have the covariance of uniform ones."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    moving = lengths[:, 0] ** 2 > _STILL
    if not moving.any():
        return True
    s, antennas = vectors[moving] / lengths[moving], vectors.shape[1]
    miss = abs(antennas * s.T @ s.conj() / len(s) - np.eye(antennas)).max()
    return bool(miss <= _SIGMAS / len(s) ** 0.5 + _TOLERANCE)


def _requirements(h: np.ndarray, few: np.ndarray) -> Iterator[tuple[str, str]]:
    """What every model must do. ``few`` are the first paths of ``h``, made in a batch alone."""
    if not np.allclose(few, h[:, : few.shape[1]], atol=1e-9):
        yield "seeded", "a path changes from run to run or with the batch; use only the given draws"
    first, last = (np.mean(abs(h[slot]) ** 2, axis=1) for slot in (0, -1))
    if is_off(last - first, 0):
        change = f"from {first.mean():.3g} to {last.mean():.3g} in {len(h)} slots"
        yield "stationary", f"the mean power moves {change}; start must draw from the long-run law"
    elif is_off(first, 1):
        yield "of unit power", f"the coefficients have the mean power {first.mean():.3g}, not 1"


def _not_isotropic(h: np.ndarray) -> Iterator[str]:
    for slot in (0, -1):
        share = abs(h[slot, :, 0]) ** 2 / np.vecdot(h[slot], h[slot]).real
        if not is_white(h[slot]):
            yield "its antennas are correlated, or differ in power"
        if is_uneven((1 - share) ** (h.shape[2] - 1)):
            yield "its directions are not uniform"
    if not all(is_white(h[lag] - h[0]) for lag in _LAGS):
        yield "it changes faster in some directions than in others"


def _not_gaussian(h: np.ndarray, model: Fading, scenario: Scenario) -> Iterator[str]:
    try:
        rhos = np.asarray(model.autocorrelation(scenario, np.array(_LAGS)))
    except NotImplementedError as error:
        yield str(error)
        return
    if is_off(h[-1], 0) or is_off(h[-1] ** 2, 0) or is_uneven(np.exp(-(abs(h[-1]) ** 2))):
        yield "its coefficients are not zero-mean, circular Gaussians of unit power"
    for lag, rho in zip(_LAGS, rhos, strict=True):
        # What is new after the lag has the power 1 − ρ², which is a sharp test of a ρ near 1.
        news, power = abs(h[lag] - rho * h[0]) ** 2, max(1 - abs(rho) ** 2, 0)
        if power <= _STILL and news.mean() <= 2 * _STILL:
            continue
        if power <= _STILL or is_off(news.mean(axis=1) / power, 1, _TOLERANCE / 4):
            yield (
                f"its autocorrelation at lag {lag}, {rho:.6g}, leaves the power {power:.3g} "
                f"to be new, but {news.mean():.3g} is"
            )
        elif is_uneven(np.exp(-news / power)):
            yield f"its changes over {lag} slot(s) are not Gaussian"


def _not_markov(h: np.ndarray) -> Iterator[str]:
    """A linear test: what the present does not explain of the next slot must not be in the past."""

    def unexplained(other: np.ndarray, present: np.ndarray) -> np.ndarray:
        basis = np.c_[present, np.ones(len(present))]
        return np.asarray(other - basis @ np.linalg.lstsq(basis, other)[0])

    now = _LAGS[-1] - 1
    future = unexplained(h[now + 1], h[now])
    for lag in (*_LAGS[:-1], now):
        past = unexplained(h[now - lag], h[now])
        powers = [np.vecdot(part, part).real.mean() for part in (future, past)]
        if min(powers) > _STILL and is_off(np.vecdot(past, future) / np.prod(powers) ** 0.5, 0):
            yield f"the slot {lag} before the present tells more about the next one"


def _not_steady(h: np.ndarray) -> Iterator[str]:
    inner, antennas = np.vecdot(h[0], h[1]), h.shape[2]
    gains = np.vecdot(h[0], h[0]).real
    kept = (antennas * (abs(inner) ** 2 / gains).mean() / gains.mean() - 1) / (antennas - 1)
    noise = _SIGMAS / len(inner) ** 0.5
    if (inner.real.mean() / gains.mean()) ** 2 < _STEADY_SHARE * kept - noise:
        yield "its direction lasts from slot to slot, but its common phase does not"
