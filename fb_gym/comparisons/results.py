"""The figures of a comparison, from which its table, its closing lines and its report are made."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fb_gym.comparisons.artefacts import Artefacts
from fb_gym.comparisons.best_rows import BySgcs, FewerBits
from fb_gym.comparisons.rows import Estimate, Row
from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario
from fb_gym.solvers.yardsticks import Reference


@dataclass(frozen=True, kw_only=True, repr=False)
class Results:
    """The fields of a ``Comparison``, which documents them."""

    scenario: Scenario
    fitted: Scenario
    budget: float | None
    seed: int
    yardstick: Reference
    rows: list[Row]
    best_known: Reference
    hindsight: Estimate | None = None
    fewer_bits: FewerBits | None = None
    by_sgcs: BySgcs | None = None
    slot_seconds: float | None = None
    periods: tuple[int, ...] | None = None
    artefacts: Artefacts = field(default_factory=Artefacts)
    notes: tuple[str, ...] = ()
    warnings: tuple[Doubt, ...] = ()

    @property
    def by_key(self) -> dict[str, Row]:
        """The rows by their keys."""
        return {row.key: row for row in self.rows}

    def __getitem__(self, name: str) -> Row:
        named = {row.name: row for row in self.rows}
        if (row := named.get(name) or self.by_key.get(name)) is None:
            raise KeyError(f"no row is called {name!r}; there are {', '.join(map(repr, named))}")
        return row

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)
