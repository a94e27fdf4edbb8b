"""What a comparison does differently on a model and on a recording."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from fb_gym.comparisons import artefacts, closing, on_recording, variants
from fb_gym.comparisons.artefacts import Artefacts
from fb_gym.comparisons.baselines import Fit, Fitter
from fb_gym.comparisons.results import Results
from fb_gym.scenario import Scenario


class Kind(NamedTuple):
    """The parts of a comparison that depend on where its channels come from.

    Attributes:
        trains_ppo: whether PPO is trained if the user brings no policy, as no pretrained one fits.
        shows_savings: whether the table has the saving over periodic feedback.
        variant_fits: the rows for other links.
        artefacts: what faults of the channels do to the saving, given both parts and the seed.
        captions: the lines that say what was scored, and then the closing ones.
    """

    trains_ppo: bool
    shows_savings: bool
    variant_fits: Callable[[Fitter], list[Fit]]
    artefacts: Callable[[Scenario, Scenario, int], Artefacts]
    captions: Callable[[Results], Iterator[str]]


_MODEL = Kind(
    trains_ppo=False,
    shows_savings=False,
    variant_fits=variants.for_model,
    artefacts=lambda fitted, scored, seed: Artefacts(),
    captions=closing.model_captions,
)
_RECORDING = Kind(
    trains_ppo=True,
    shows_savings=True,
    variant_fits=variants.for_recording,
    artefacts=artefacts.measure,
    captions=on_recording.captions,
)


def kind_of(scenario: Scenario) -> Kind:
    """The kind of a comparison on ``scenario``."""
    return _MODEL if scenario.trace is None else _RECORDING
