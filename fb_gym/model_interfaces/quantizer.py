"""The base of quantizers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fb_gym.model_interfaces.model import Model

if TYPE_CHECKING:
    from fb_gym.channel.stages import Stage
    from fb_gym.scenario import Scenario

# The logits of the quantiles over which an error is averaged. They reach far into its lucky tail.
_LOGITS = np.linspace(-16, 16, 257)


class Quantizer(Model):
    """How a direction is described in B bits. Pass one as ``Scenario(quantizer=...)``.

    Write ``quantize`` in NumPy, or ``stage`` for compiled code. Its errors are measured for the
    solvers. A quantizer claims nothing unless it sets one of the last four attributes to ``True``,
    and a subclass inherits no claim. ``isotropic`` and ``exact_errors`` together give the optimum.

    Attributes:
        whole_band: ``quantize`` gets all the subbands of a link at once, and the whole report's
            bits. Otherwise it gets single vectors, each with an equal share of the bits.
        isotropic: each report's error is a fresh draw, in a direction that is uniform.
        exact_errors: ``error_quantiles`` gives the law of that error.
        any_size: it takes any number of bits, whole or not.
        repeatable: the same input always gives the same output, which may then be kept. Such a
            codebook also suits ``solvers.when_better``.

    Examples:
        >>> import numpy as np
        >>> from fb_gym import Scenario, models
        >>> class Strongest(models.Quantizer):
        ...     def sizes(self, scenario):
        ...         return [int(np.ceil(np.log2(scenario.antennas)))]
        ...
        ...     def quantize(self, s, bits):
        ...         return np.eye(s.shape[1])[abs(s).argmax(axis=1)]
        >>> Scenario(quantizer=Strongest(), subbands=3).bits
        (0, 6)
    """

    KIND: ClassVar[str] = "quantizer"
    CLAIMS: ClassVar[tuple[str, ...]] = ("isotropic", "exact_errors", "any_size", "repeatable")

    whole_band: ClassVar[bool] = False
    isotropic: ClassVar[bool]
    exact_errors: ClassVar[bool]
    any_size: ClassVar[bool]
    repeatable: ClassVar[bool]

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        """The unit vectors that the transmitter gets from a report of ``bits``.

        A random quantizer adds a parameter ``draws``, which gets a ``Draws`` with a row for each n.

        Args:
            s: unit vectors, complex of shape (n, L), or (n, subbands, L) if ``whole_band``.
            bits: the size for one vector, or for the whole band.

        Returns:
            Unit vectors of the shape of ``s``. Their phase plays no part.
        """
        raise NotImplementedError(f"{type(self).__name__} has no quantize(s, bits)")

    def stage(self, scenario: "Scenario") -> "Stage":
        """In place of ``quantize``: a ``Stage`` that sets ``batch.u`` where a report arrived."""
        raise NotImplementedError

    def sizes(self, scenario: "Scenario") -> list[int] | None:
        """The only sizes that ``quantize`` takes, which are then the default; ``None`` for any.

        It may read ``scenario.antennas`` and ``scenario.subbands``, and refuses those that it
        cannot serve with a ``ValueError``.
        """
        return None

    def error_quantiles(self, antennas: int, bits: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The error that ``bits`` stay below with the probability ``levels``, all of one shape."""
        raise NotImplementedError(f"{type(self).__name__} has no error_quantiles(antennas, …)")

    def mean_errors(self, antennas: int, bits: np.ndarray) -> np.ndarray:
        """``E[ε | B]`` for each of ``bits``. By default it follows from ``error_quantiles``."""
        levels = 1 / (1 + np.exp(-_LOGITS))
        weights = levels * (1 - levels)
        quantiles = self.error_quantiles(antennas, *np.broadcast_arrays(bits[..., None], levels))
        return np.asarray(quantiles @ weights / weights.sum())


class Function(Quantizer):
    """A plain ``quantize(s, bits)`` as a quantizer. It may have the attribute ``whole_band``."""

    def __init__(self, function: Callable[..., Any]) -> None:
        whole_band = getattr(getattr(function, "func", function), "whole_band", False)
        vars(self).update(function=function, quantize=function, whole_band=bool(whole_band))
