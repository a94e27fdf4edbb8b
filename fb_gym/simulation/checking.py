"""The public check of a model against what it declares."""

from collections.abc import Callable
from typing import Any

from fb_gym import checks
from fb_gym.channel import claims as fading_claims
from fb_gym.feedback.quantizers import claims as quantizer_claims
from fb_gym.model_interfaces import spellings
from fb_gym.model_interfaces.fading import Fading
from fb_gym.model_interfaces.model import declared_claims
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario


def check(model: Fading | Quantizer | Callable[..., Any], **settings: Any) -> list[str]:
    """Test a model on samples: that it runs, and that each of its claims holds.

    A fading model must also have unit power, start in its long-run law, and take all its
    randomness from its draws. A test finds a miss of a few percent or more, and proves nothing.
    That of ``markov`` sees only linear memory.

    Args:
        model: a fading model or a quantizer, which may be a plain ``quantize(s, bits)``.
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
    if not (isinstance(model, Fading | Quantizer) or callable(model)) or isinstance(model, type):
        allowed = "an object of a subclass of models.Fading or models.Quantizer, or a function"
        checks.refuse("model", model, f"{allowed} quantize(s, bits)")
    kind = "fading" if isinstance(model, Fading) else "quantizer"
    settings[kind] = model
    scenario, resolved = Scenario(**settings), spellings.resolve(kind, model)
    found = (fading_claims if kind == "fading" else quantizer_claims).faults(resolved, scenario)
    if found:
        evidence = "; and ".join(f"not {name}: {fault}" for name, fault in found.items())
        raise ValueError(f"{spellings.spell(model)} is {evidence}")
    return declared_claims(resolved)
