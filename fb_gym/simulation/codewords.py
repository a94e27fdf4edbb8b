"""The rule that looks at the codeword which a report would carry.

Under a coarse codebook, δ is mostly the codebook's own floor, so (g, δ) does not tell whether a
report would help. A receiver can find out: it quantizes its channel, and compares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from fb_gym import checks
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.feedback.quantizers.running import unit
from fb_gym.scenario import Scenario

_ROUNDING = 1e-9  # of SGCS. By so much the codeword that is held may seem to beat itself


@dataclass(frozen=True, eq=False)
class WhenBetter:
    """Sends ``bits`` where the new codeword's SGCS beats the last one's by over ``margin``.

    Both are per link. The last codeword is the latest that was sent and not lost, even if it is
    still on its way. SGCS is the plain mean over a link's subbands, on the receiver's estimate.
    """

    bits: np.ndarray
    margin: np.ndarray

    def __post_init__(self) -> None:
        bits, margin = np.broadcast_arrays(*np.atleast_1d(self.bits, self.margin))
        if margin.dtype.kind not in "iuf" or not (margin >= 0).all():
            checks.refuse("margin", self.margin, "a gain in SGCS of at least 0")
        object.__setattr__(self, "bits", bits.copy())
        object.__setattr__(self, "margin", margin.astype(float))

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> NoReturn:
        raise ValueError(
            "the rule when_better needs the new codeword, which (g, δ) and an env do not show; "
            "pass the policy itself to fb_gym.evaluate(policy, scenario) or fb_gym.compare"
        )

    def on(self, scenario: Scenario) -> Callable[[Any], np.ndarray]:
        """The function from a batch of the scenario's ``Links`` to their bits, (batch, links)."""
        if reason := why_no_codewords(scenario):
            raise ValueError(reason)
        if self.bits.shape[-1] not in (1, scenario.links):
            raise ValueError(f"this rule is for {self.bits.shape[-1]} links, not {scenario.links}")
        if unknown := set(self.bits.ravel().tolist()) - set(scenario.bits):
            raise ValueError(
                f"this rule sends {min(unknown)} bits, not one of bits={scenario.bits}"
            )
        quantizer, band = quantizer_of(scenario), (-1, scenario.subbands, scenario.antennas)
        kept, sizes = quantizer.kept_reports(), np.unique(self.bits[self.bits > 0]).tolist()

        def decide(links: Any) -> np.ndarray:
            bits = np.broadcast_to(self.bits, links.gain.shape)
            h = links.estimate.reshape(band)
            needed = _sgcs(h, links.u.reshape(band)).reshape(bits.shape) + self.margin + _ROUNDING
            sends = np.zeros(bits.size, bool)
            for size in sizes:
                rows = np.flatnonzero((bits == size) & (needed < 1))
                if not len(rows):
                    continue
                # A search plays many settings on the same channels, and each is quantized once.
                first, same = _distinct(h[rows])
                channels = h[rows[first]]
                if kept is None:
                    new = quantizer.quantize(unit(channels), size)
                else:
                    new = kept.at(size, *links.places(rows[first]))
                sends[rows] = _sgcs(channels, new)[same] > needed.flat[rows]
            return np.asarray(bits * sends.reshape(bits.shape))

        return decide


def why_no_codewords(scenario: Scenario) -> str | None:
    """The reason that a receiver cannot know which codeword it would send; else ``None``."""
    if coding_of(scenario).uses_quantizer and quantizer_of(scenario).is_fixed():
        return None
    return (
        "when_better needs a fixed codebook, such as '802.11', 'type-i(n1=4)' or your own, and "
        "this link's reports are drawn at random; use threshold, since δ then says what one gains"
    )


def _sgcs(h: np.ndarray, u: np.ndarray) -> np.ndarray:
    """That of the unit vectors ``u`` on the channels ``h``, both (n, subbands, L), as (n,)."""
    return np.asarray((abs(np.vecdot(h, u)) ** 2 / np.vecdot(h, h).real).mean(axis=1))


def _distinct(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows of ``h``, and each row's place among those."""
    parts = h.reshape(len(h), -1).view(float)
    fingerprints = parts @ np.cos(np.arange(parts.shape[1]))
    _, first, same = np.unique(fingerprints, return_index=True, return_inverse=True)
    return first, same
