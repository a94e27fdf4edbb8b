"""One entry in the account of how a trace was cleaned."""

from dataclasses import dataclass

from fb_gym.doubts import Doubt


@dataclass(frozen=True)
class Change:
    """What was ``found`` and what was ``done``. ``doubt`` is what remains uncertain after it.

    >>> print(Change("1 null stream (4)"))
    1 null stream (4): dropped
    """

    found: str
    done: str = "dropped"
    doubt: Doubt | None = None

    def __str__(self) -> str:
        return f"{self.found}: {self.done}"
