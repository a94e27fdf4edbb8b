"""Warnings as data: words for people, and a code for programs. docs/warnings.md lists the codes."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

OTHER = "other"
"""The code of a warning from users' own code or a library, or from a result stored without one."""

# In JSON, each of these lists of texts has the list of their codes beside it.
_CODE_KEYS = {"warnings": "warning_codes", "doubts": "doubt_codes"}


class Doubt(str):
    """The text of a warning, with a short ``code`` that stays when the words change.

    Examples:
        >>> doubt = Doubt("unsettled", "the cost was still rising").about("ppo")
        >>> doubt, doubt.code
        ('ppo: the cost was still rising', 'unsettled')
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        doubt = super().__new__(cls, text)
        doubt.code = code
        return doubt

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    @staticmethod
    def of(text: object) -> "Doubt":
        """``text`` itself if it has a code, and otherwise with the code ``OTHER``."""
        return text if isinstance(text, Doubt) else Doubt(OTHER, str(text))

    def about(self, subject: str) -> "Doubt":
        """The same doubt, headed by the name of what it concerns."""
        return Doubt(self.code, f"{subject}: {self}")


def warn_of(doubts: Iterable[Doubt], stacklevel: int = 2) -> None:
    """Issue Python warnings, by default from the line that called this function's caller."""
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=stacklevel + 1)


@contextmanager
def collected_warnings() -> Iterator[list[Doubt]]:
    """Hold back the block's warnings. Afterwards the list that it yields has each of them once."""
    doubts: list[Doubt] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield doubts
    messages: list[Any] = [each.message for each in caught]
    texts = (each.args[0] if len(each.args) == 1 else each for each in messages)
    doubts += dict.fromkeys(map(Doubt.of, texts))


def with_codes(record: Any) -> Any:
    """A JSON ``record`` with the codes beside each list of warnings, however deep that lies.

    Examples:
        >>> with_codes({"rows": [{"warnings": [Doubt("skewed", "a few runs lose far more")]}]})
        {'rows': [{'warnings': ['a few runs lose far more'], 'warning_codes': ['skewed']}]}
    """
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return [with_codes(each) for each in record]
    if not isinstance(record, dict):
        return record
    codes = {
        key: [Doubt.of(text).code for text in record[name]]
        for name, key in _CODE_KEYS.items()
        if _are_texts(record.get(name))
    }
    return {name: with_codes(value) for name, value in record.items()} | codes


def codes_restored(record: dict[str, Any]) -> dict[str, Any]:
    """Undo ``with_codes`` for one JSON object, as the ``object_hook`` of ``json.loads``."""
    for name, key in _CODE_KEYS.items():
        if _are_texts(record.get(name)):
            codes = record.pop(key, None)
            if not _are_texts(codes) or len(codes) != len(record[name]):
                codes = [OTHER] * len(record[name])
            record[name] = list(map(Doubt, codes, record[name]))
    return record


def _are_texts(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
