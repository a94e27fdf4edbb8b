"""Caching what was worked out for a scenario, for as long as its models stay the same."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario

F = TypeVar("F", bound=Callable[..., Any])

_CACHES: list[Any] = []


def cached(maxsize: int) -> Callable[[F], F]:
    """``functools.lru_cache`` for a function whose first argument is a scenario.

    A user's model can change while it stays the same object, as a learned quantizer does when it is
    trained further. So what the models do on a few fixed inputs is part of the key.
    """

    def decorate(function: F) -> F:
        @functools.lru_cache(maxsize)
        def keyed(_: Hashable, *args: Any, **kwargs: Any) -> Any:
            return function(*args, **kwargs)

        @functools.wraps(function)
        def wrapper(scenario: Scenario, *args: Any, **kwargs: Any) -> Any:
            behaviour = fading_of(scenario).behaviour(), quantizer_of(scenario).behaviour()
            return keyed(behaviour, scenario, *args, **kwargs)

        _CACHES.append(keyed)
        return cast(F, wrapper)

    return decorate


def forget() -> None:
    """Empty the caches, so that a benchmark or a test sees the work done again."""
    for cache in _CACHES:
        cache.cache_clear()
