"""What users' functions and classes take."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

_signature = functools.lru_cache(maxsize=256)(inspect.signature)


class Parameters:
    """The parameters of ``function``. A compiled one may show none, and then accepts anything.

    Attributes:
        listed, names: those that it lists, in order, and their names.
        defaults: the value of each one that has a default.
        any_keyword: whether it also takes keywords that it does not list.

    Examples:
        >>> takes = Parameters(lambda scenario, seed, steps=100: None)
        >>> takes.needs("seed"), takes.defaults, takes.accepts("scenario", seed=1, budget=2)
        (True, {'steps': 100}, False)
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._signature: inspect.Signature | None = inspect.signature(function)
        except (TypeError, ValueError):
            self._signature = None
        self.listed = listed = list(self._signature.parameters.values()) if self._signature else []
        self.names = [each.name for each in listed]
        self.defaults = {p.name: p.default for p in listed if p.default is not p.empty}
        self.any_keyword = any(each.kind is each.VAR_KEYWORD for each in listed)

    def needs(self, name: str) -> bool:
        """Whether it lists ``name``, and has no default for it."""
        return name in self.names and name not in self.defaults

    def accepts(self, *args: Any, **kwargs: Any) -> bool:
        """Whether it can be called with these arguments."""
        try:
            return self._signature is None or self._signature.bind(*args, **kwargs) is not None
        except TypeError:
            return False


def constructor_arguments(
    made: object, args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> dict[str, Any]:
    """Each parameter of ``made``'s constructor: its attribute of that name, or as given."""
    signature = _signature(type(made).__init__)
    given = signature.bind_partial(made, *args, **kwargs)
    given.apply_defaults()
    found: dict[str, Any] = {}
    for name, parameter in list(signature.parameters.items())[1:]:
        value = given.arguments.get(name)
        if parameter.kind is parameter.VAR_KEYWORD:
            found.update(value or {})
        elif parameter.kind is not parameter.VAR_POSITIONAL or value:
            is_method = inspect.isfunction(getattr(type(made), name, None))
            found[name] = vars(made).get(name, value) if is_method else getattr(made, name, value)
    return found
