"""What fading models and quantizers have in common: parameters, and claims."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from fb_gym.user_code.signatures import Parameters, constructor_arguments

_LARGEST_SPELT_ARRAY = 64  # entries. A larger one is named by its digest, to keep a record legible


class Model:
    """An object that is settled by the arguments of its constructor, its **parameters**.

    A **claim** is a class attribute that declares a property, such as ``isotropic = True``. Solvers
    rely on claims, so none is inherited: a subclass may break what held for its parent.
    """

    KIND: ClassVar[str]
    """The field of ``Scenario`` that takes this model."""
    CLAIMS: ClassVar[tuple[str, ...]] = ()
    _UNSPELT_DEFAULTS: ClassVar[tuple[str, ...]] = ()
    """Parameters that are spelt only where they are set, so that stored spellings stay the same."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for claim in cls.CLAIMS:
            if claim not in vars(cls):
                setattr(cls, claim, False)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        vars(model)["_arguments"] = args, kwargs
        return model

    def __init__(self) -> None:
        """Take no parameters. A subclass that has some is a dataclass, or overrides this."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and identity(self) == identity(other)

    def __hash__(self) -> int:
        return hash(identity(self))

    def __repr__(self) -> str:
        return f"{type(self).__qualname__}({spelt_parameters(self)})"


def parameters(model: Model) -> dict[str, Any]:
    """Each parameter by name: the attribute of that name, or else what the constructor got."""
    found = constructor_arguments(model, *vars(model).get("_arguments", ((), {})))
    for name in found.keys() & model._UNSPELT_DEFAULTS:
        if found[name] == Parameters(type(model).__init__).defaults.get(name):
            del found[name]
    return found


def spelt_parameters(model: Model) -> str:
    """The parameters as they would be passed, such as ``k_db=6, correlation=0.5``."""
    return ", ".join(f"{name}={_spelt(value)}" for name, value in parameters(model).items())


def identity(model: Model) -> tuple[type, str]:
    """What makes two models the same one. It can be hashed, whatever the parameters are."""
    return type(model), spelt_parameters(model)


def declared_claims(model: Model) -> list[str]:
    """The claims that ``model`` makes, in the order of its ``CLAIMS``."""
    return [claim for claim in model.CLAIMS if getattr(model, claim)]


def is_ours(model: object) -> bool:
    """Whether all that ``model`` runs is fb-gym's own code, which is tested and never changes."""
    home = type(model).__module__
    return home.startswith("fb_gym.") and not home.startswith("fb_gym.model_interfaces.")


def prefers_stage(model: Model, *methods: str) -> bool:
    """Whether the model's ``stage`` is to run it, and not its NumPy ``methods``.

    The latest definition wins, so that a subclass's ``step`` is never silently passed over.
    """
    latest = next(each for each in type(model).__mro__ if vars(each).keys() & {"stage", *methods})
    return "stage" in vars(latest) and latest.__base__ is not Model


def _spelt(value: Any) -> str:
    """A value as a Python literal. One that has none is named in angle brackets."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isfinite(value):
        return repr(value).removesuffix(".0")  # 6 and 6.0 are one parameter
    if value is None or isinstance(value, int | float | complex | str):
        return repr(value)
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_spelt, value)) + "]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_spelt(k)}: {_spelt(v)}" for k, v in value.items()) + "}"
    if isinstance(value, Model):
        return f"<{type(value).__qualname__}({spelt_parameters(value)})>"
    if hasattr(value, "state_dict"):  # a torch module
        return f"<{type(value).__qualname__} {_digest(_spelt(value.state_dict()).encode())}>"
    if hasattr(value, "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        if array.size <= _LARGEST_SPELT_ARRAY:
            return _spelt(array.tolist())
        return f"<array {array.shape} {_digest(array.tobytes())}>"
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
