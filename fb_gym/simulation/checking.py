"""The public check of a model against what it declares."""

from typing import Any

from fb_gym import checks
from fb_gym.channel import claims as fading_claims
from fb_gym.feedback.quantizers import claims as quantizer_claims
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.fading import Fading
from fb_gym.model_interfaces.model import declared_claims
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario


def check(model: Fading | Quantizer, **settings: Any) -> list[str]:
    """Test a model on samples: that it runs, and that each of its claims holds.

    A fading model must also have unit power, start in its long-run law, and take all its
    randomness from its draws. A test finds a miss of a few percent or more, and proves nothing.
    That of ``markov`` sees only linear memory.

    Args:
        model: a fading model or a quantizer.
        settings: fields of the ``Scenario`` to test it in, such as ``antennas`` or ``doppler``.

    Returns:
        The claims that it makes, all of which held.

    Raises:
        ValueError: with the evidence against each claim or requirement that failed.

    Examples:
        >>> from fb_gym import models
        >>> class Boastful(models.Rician):
        ...     isotropic = True
        >>> models.check(Boastful(correlation=0))
        ['isotropic']
        >>> models.check(Boastful(correlation=0.5))  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        ValueError: ... is not isotropic: its antennas are correlated, or differ in power
    """
    if not isinstance(model, Fading | Quantizer):
        checks.refuse(
            "model", model, "an object of a subclass of models.Fading or models.Quantizer"
        )
    settings[model.KIND] = model
    scenario = Scenario(**settings)
    if isinstance(model, Fading):
        found = fading_claims.faults(model, scenario)
    else:
        found = quantizer_claims.faults(model, scenario)
    if found:
        evidence = "; and ".join(f"not {name}: {fault}" for name, fault in found.items())
        raise ValueError(f"{spellings.spell(model)} is {evidence}")
    return declared_claims(model)
