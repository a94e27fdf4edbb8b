"""Models as text, for the commands and for stored results.

Ours are spelt by their short names, as ``clarke`` or ``rician(k_db=6, correlation=0.5)``. A user's
is spelt by where it is, as ``mine.py:MyFading(spread=3)`` or ``module:function``. Parameters are
Python literals, and are never run as code.
"""

import ast
import functools
import pkgutil
import re
from collections.abc import Hashable
from pathlib import PurePath
from typing import Any, Self

from fb_gym import checks
from fb_gym.model_interfaces.model import Model, is_ours, parameters, spelt_parameters
from fb_gym.model_interfaces.quantizer import Function
from fb_gym.user_code import import_function

# Each name leads to its class, which is imported when it is first used.
OURS = {
    "fading": {
        "gauss-markov": "fb_gym.channel.gauss_markov:GaussMarkov",
        "clarke": "fb_gym.channel.clarke:Clarke",
        "block": "fb_gym.channel.gauss_markov:Block",
        "rician": "fb_gym.channel.rician:Rician",
        "trace": "fb_gym.channel.recorded:Recorded",
    },
    "quantizer": {
        "sphere-cap": "fb_gym.feedback.quantizers.isotropic:SphereCap",
        "rvq": "fb_gym.feedback.quantizers.isotropic:RVQ",
        "802.11": "fb_gym.feedback.quantizers.givens:Givens",
        "wifi": "fb_gym.feedback.quantizers.givens:Wifi",
        "type-i": "fb_gym.feedback.quantizers.nr:TypeI",
        "enhanced-type-ii": "fb_gym.feedback.quantizers.nr:EnhancedTypeII",
    },
}
_WITH_PARAMETERS = ("rician", "wifi", "type-i", "enhanced-type-ii")
_NAMES = {home: name for homes in OURS.values() for name, home in homes.items()}

# The head is a short name, or ends in ":name". A path before that may hold brackets of its own.
_CALL = re.compile(r"(?P<head>[\w.-]+|.+?:[\w.<>]+)\((?P<arguments>.*)\)\s*", re.DOTALL)


class Spelling(str):
    """A user's model as text. It is loaded once, and anew in a process that it is sent to."""

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Spelling, (str(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @functools.cached_property
    def loaded(self) -> Any:
        """The object that it spells: an instance for a class, and otherwise what was imported."""
        head, arguments = split(self)
        found = import_function(head)
        return _made(found, self) if isinstance(found, type) or arguments is not None else found


def split(text: str) -> tuple[str, str | None]:
    """What a spelling names, and the text between its brackets if it has any."""
    call = _CALL.fullmatch(text)
    return (call["head"], call["arguments"]) if call else (text, None)


def is_users(text: str) -> bool:
    """Whether ``text`` spells a user's model, which would have to be imported."""
    return ":" in split(text)[0].strip(":")


def checked(kind: str, value: Any) -> Any:
    """``value`` as a scenario keeps its ``kind`` of model, fading or quantizer.

    One of ours is kept as its name if it has no parameters, and as an object if it has. A user's
    stays the object, function or spelling that it is.
    """
    if isinstance(value, Spelling):
        return value
    if isinstance(value, str) and is_users(value):
        return _users(kind, Spelling(value))
    if isinstance(value, str) and (name := split(value)[0]) in OURS[kind]:
        if value == name and name not in _WITH_PARAMETERS:
            return value
        value = _made(pkgutil.resolve_name(OURS[kind][name]), value)
    if isinstance(value, type) and issubclass(value, Model):
        checks.refuse(kind, value, f"an object, such as {value.__name__}(), and not its class")
    if isinstance(value, Model) and kind == value.KIND:
        return spell(value) if is_ours(value) and not parameters(value) else value
    if kind == "quantizer" and callable(value) and not isinstance(value, Model):
        # A scenario can be hashed, and a partial is hashed by identity.
        return value if isinstance(value, Hashable) else functools.partial(value)
    names = ", ".join(map(repr, OURS[kind]))
    own = f"a models.{kind.title()}" + ", a function" * (kind == "quantizer")
    return checks.refuse(kind, value, f"one of {names}, {own} or 'module:name'")


def resolve(kind: str, value: Any) -> Any:
    """The model for a value that ``checked`` has returned."""
    if isinstance(value, Spelling):
        value = value.loaded
    elif isinstance(value, str):
        return _named(OURS[kind][value])
    return value if isinstance(value, Model) else Function(value)


def spell(value: Any) -> str:
    """A value that ``checked`` has returned, as text."""
    if isinstance(value, str):
        return str(value)
    function = getattr(value, "func", value)
    named = function if hasattr(function, "__qualname__") else type(function)
    home = f"{named.__module__}:{named.__qualname__}"
    if not isinstance(value, Model):
        return home
    if is_ours(value) and not parameters(value):
        return _NAMES[home]
    return f"{_NAMES.get(home, home)}({spelt_parameters(value)})"


def same(first: str, second: str) -> bool:
    """Whether two spellings are of one model, which may be named by its file or by its module."""

    def parts(text: str) -> tuple[str, tuple[str, str | None]]:
        head, arguments = split(text)
        place, _, name = head.rpartition(":")
        module = PurePath(place).stem if place.endswith(".py") else place.rpartition(".")[2]
        return module, (name, arguments)

    (module, model), (other_module, other) = parts(first), parts(second)
    return model == other and (module == other_module or "__main__" in (module, other_module))


def _users(kind: str, spelling: Spelling) -> Spelling:
    """The spelling with all of a model's parameters. A bare ``module:function`` is not loaded."""
    head, arguments = split(spelling)
    if kind == "quantizer" and arguments is None:
        return spelling
    model = spelling.loaded
    if kind == "quantizer" and callable(model) and not isinstance(model, Model):
        return spelling
    if not isinstance(model, Model) or kind != model.KIND:
        checks.refuse(kind, str(spelling), f"the name of a subclass of models.{kind.title()}")
    whole = Spelling(f"{head}({spelt_parameters(model)})")
    if "=<" in whole:  # a default that has no literal, so the text could not be read again
        return spelling
    vars(whole)["loaded"] = model
    return whole


def _made(maker: Any, text: str) -> Any:
    """What ``maker`` returns for the parameters in ``text``."""
    try:
        call = ast.parse(f"f({split(text)[1] or ''})", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError("not one call")
        args = [ast.literal_eval(each) for each in call.args]
        kwargs = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError):
        raise ValueError(
            f"cannot read the parameters in {text!r}; write them as name(key=value, …) with "
            "numbers, quoted text, None or lists"
        ) from None
    try:
        return maker(*args, **kwargs)
    except TypeError as error:
        raise ValueError(f"cannot make {text}: {error}") from error


@functools.cache
def _named(home: str) -> Model:
    model: Model = pkgutil.resolve_name(home)()
    return model
