"""Testing a quantizer's claims on samples of its reports."""

from collections.abc import Iterator

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.claims import is_off, is_uneven
from fb_gym.feedback.quantizers.running import Runner, random_directions, unit
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario

_SAMPLES = 4096
_LEVELS = np.linspace(0.001, 0.999, 999)
_MEASURABLE = 1e-12  # a smaller error is lost in rounding


def faults(model: Quantizer, scenario: Scenario) -> dict[str, str]:
    """What samples show to be wrong with the model, by the claim concerned."""
    runner, found = Runner(model, scenario), dict[str, str]()
    sizes = sorted(size / runner.shares for size in scenario.bits if size)
    source = draws.generator(0, draws.Purpose.CODEBOOK, 2)
    s = random_directions(source, _SAMPLES, *runner.shape)
    for bits in sorted({*sizes[:1], *sizes[len(sizes) // 2 :][:1], *sizes[-1:]}):
        u = runner.quantize(s, bits)
        tests = {
            "isotropic": _not_isotropic(runner, s, u, bits),
            "exact_errors": _not_the_law(model, _errors(s, u), scenario.antennas, bits),
            "any_size": _not_any_size(runner, s, bits),
            "repeatable": _not_repeatable(runner, s, bits),
        }
        for claim, evidence in tests.items():
            if getattr(model, claim) and (first := next(evidence, None)):
                found.setdefault(claim, f"at {bits:g} bits {first}")
    return found


def _errors(s: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The error of the first vector of each row, (n,)."""
    return np.asarray(1 - abs(np.vecdot(s, u)) ** 2).reshape(len(s), -1)[:, 0]


def _not_isotropic(runner: Runner, s: np.ndarray, u: np.ndarray, bits: float) -> Iterator[str]:
    """Asked about one direction again and again, it must miss it as it misses random ones."""
    usual = _errors(s, u)
    if usual.mean() < _MEASURABLE:
        return
    for direction in s[0], np.broadcast_to(np.eye(s.shape[-1])[0] + 0j, s[0].shape):
        same = np.broadcast_to(direction, s.shape)
        answers = runner.quantize(same, bits)
        if np.allclose(answers, answers[0], atol=1e-9):
            yield "it gives the same answer when it is asked again"
        if is_off((_errors(same, answers) - usual) / usual.mean(), 0):
            yield "it describes some directions better than others"
        strays = answers - np.vecdot(same, answers)[..., None] * same
        strays = unit(strays.reshape(len(s), -1, s.shape[-1])[:, 0] + 1e-150)
        spread = np.linalg.eigvalsh(strays.T @ strays.conj() / len(s))[1:] * (s.shape[-1] - 1)
        # The eigenvalues of a sample's covariance spread by about twice the root of L/n.
        if abs(spread - 1).max() > 0.05 + 3 * (s.shape[-1] / len(s)) ** 0.5:
            yield "its errors lie along some directions more than others"


def _not_the_law(model: Quantizer, errors: np.ndarray, antennas: int, bits: float) -> Iterator[str]:
    try:
        quantiles = model.error_quantiles(antennas, np.full(len(_LEVELS), bits), _LEVELS)
    except NotImplementedError as error:
        yield str(error)
        return
    mean = float(model.mean_errors(antennas, np.array(bits)))
    if max(mean, errors.mean()) < _MEASURABLE:
        return
    spreads = quantiles[-1] > 1.001 * quantiles[0]
    if is_off(errors / max(mean, _MEASURABLE), 1, 0.005):
        yield f"its mean error is {errors.mean():.3g}, and its law says {mean:.3g}"
    if is_uneven(np.interp(errors, quantiles, _LEVELS)) if spreads else errors.std() > 0.01 * mean:
        yield "its errors do not follow its error_quantiles"


def _not_any_size(runner: Runner, s: np.ndarray, bits: float) -> Iterator[str]:
    try:
        runner.quantize(s[:2], bits + 0.5)
    except (TypeError, ValueError, LookupError) as error:
        yield f"and a half it raises {error!r}"


def _not_repeatable(runner: Runner, s: np.ndarray, bits: float) -> Iterator[str]:
    if not runner.answers_alike(s, bits):
        yield "it gives another answer when it is asked again"
