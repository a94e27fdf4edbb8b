"""Which fields of a scenario go together, and with what. All others combine freely.

``LIMITS`` gives the refusals, and a test holds the manual's table to it.
"""

from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from fb_gym.model_interfaces import spellings

if TYPE_CHECKING:
    from fb_gym.scenario import Scenario


class Feature(StrEnum):
    """Something that does not go with every scenario, as a sentence names it."""

    MATRICES = "receive_antennas above 1"
    CORRECTIONS = "differential or predictive coding"
    NO_PREDICTOR = "absolute or differential coding"
    NETWORK = "the network"
    BEST_THROUGHPUT = "the search for the best throughput"
    LOGS = "a log of independent episodes"
    QUEUE = "the queue"
    WATER_FILLING = "water-filling"
    HINDSIGHT = "the bound from hindsight"
    DIFFERENTIAL_RIVAL = "the rival DifferentialFeedback"


class Limit(NamedTuple):
    """A ``feature`` needs the scenario's ``field`` to be one of ``allowed``, for a ``reason``."""

    feature: Feature
    field: str
    allowed: tuple[Any, ...]
    reason: str

    @property
    def choices(self) -> str:
        return " or ".join(map(repr, self.allowed))


RANDOM_CODEBOOKS = ("sphere-cap", "rvq")
"""The quantizers that take any size, which is known without loading them."""

LIMITS = (
    Limit(Feature.MATRICES, "quantizer", ("sphere-cap",), "the others describe single vectors"),
    Limit(Feature.MATRICES, "coding", ("absolute",), "the others correct single vectors"),
    Limit(Feature.MATRICES, "subbands", (1,), "a link has either several rows or several subbands"),
    Limit(Feature.MATRICES, "trace", (None,), "each stream of a recording is read as one vector"),
    Limit(Feature.CORRECTIONS, "quantizer", RANDOM_CODEBOOKS, "it has codebooks of its own"),
    Limit(Feature.NO_PREDICTOR, "predictor_doppler", (None,), "only predictive coding predicts"),
    Limit(Feature.NETWORK, "trace", (None,), "it needs modelled fading"),
    Limit(Feature.NETWORK, "subbands", (1,), "it forms its beams on one subband"),
    Limit(Feature.BEST_THROUGHPUT, "slot_bits", (None,), "airtime takes the place of a cap"),
    Limit(Feature.LOGS, "trace", (None,), "it needs modelled fading"),
    Limit(Feature.QUEUE, "receive_antennas", (1,), "its packets leave on a single stream"),
    Limit(Feature.WATER_FILLING, "receive_antennas", (1,), "its closed forms are for a vector"),
    Limit(Feature.HINDSIGHT, "receive_antennas", (1,), "it searches over directions"),
    Limit(Feature.DIFFERENTIAL_RIVAL, "receive_antennas", (1,), "it turns a single vector"),
)


def why_not(feature: Feature, scenario: "Scenario") -> str | None:
    """The reason that ``feature`` does not go with ``scenario``; else ``None``."""
    for limit in LIMITS:
        if limit.feature is feature:
            value = getattr(scenario, limit.field)
            value = spellings.spell(value) if limit.field in spellings.OURS else value
            if value not in limit.allowed:
                return (
                    f"{limit.field} must be {limit.choices} for {feature}, since {limit.reason}, "
                    f"got {value!r}"
                )
    return None


def check(feature: Feature, scenario: "Scenario") -> None:
    """Refuse a ``scenario`` that ``feature`` does not go with."""
    if reason := why_not(feature, scenario):
        raise ValueError(reason)
