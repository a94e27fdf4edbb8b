"""One entry in the account of how a trace was cleaned."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Change:
    """What was ``found`` and what was ``done``. ``doubt`` is what remains uncertain after it.

    >>> print(Change("1 null stream (4)"))
    1 null stream (4): dropped
    """

    found: str
    done: str = "dropped"
    doubt: str | None = None

    def __str__(self) -> str:
        return f"{self.found}: {self.done}"
