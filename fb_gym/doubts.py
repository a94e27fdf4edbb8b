"""Warnings as data: words for people, and a code for programs. These are the codes.

**About a score**

- ``skewed``: a few runs carry most of the loss, so the intervals may be too narrow.
- ``unsettled``: the cost was still rising or falling while it was scored.
- ``knows-more``: the agent beat what the model allows, so its gap comes from the cost.
- ``gap-contradicted``: the cost is not what the regret explains, and the gap comes from the cost.
- ``budget-unclear``: the rate is above the budget, but its interval reaches below.
- ``overspent``: a solver's policy broke the budget in simulation.
- ``coarse-optimum``: the optimum still moved on the finest grid.
- ``coarse-reports``: with several receive antennas, all sizes are so small that the optimum and the
  values are approximate.
- ``no-airtime-left``: the reports would take all the time, so the net throughput is 0.
- ``coarse-values``: true values still moved on the finest grid, or were asked for at a gain beyond
  it.
- ``short-episodes``: a log's episodes end while the discount still has weight.
- ``behind-periodic``: policy iteration costs more than periodic feedback on this link.

**About an agent**

- ``default-kept``: a parameter kept its default, and may have been meant to get a value.
- ``agent-changed``: scoring added to one of its lists, dicts or sets.
- ``not-frozen``: a wrapper's statistics moved during scoring.
- ``untrained-normaliser``: a normaliser has seen next to no data.
- ``scaled-rewards``: its critic may have learnt normalised rewards, by a scale that was not given.
- ``trained-otherwise``: it was trained with other wrappers or spaces.
- ``other-scenario``: it was trained on another scenario.
- ``seen-slots``: it was trained on slots that it is scored on.
- ``stale-report``: a learner trained on after its last report to the score card.
- ``failed``, ``unfinished``: its job on the score card failed or timed out, or the card was
  interrupted first.
- ``no-report``: a learner returned without a step or a report, which counts as declining.
- ``own-scoring``: it overran, with steps that it took to evaluate an agent itself.
- ``uncounted-steps``, ``retried``: no step of a run was counted, or those in JAX were not declared;
  or it took steps before a retry, which may count too.

**About settings and stored results**

- ``ignored``: an argument or a setting could not take effect.
- ``small-sizes``: larger reports would cost much less.
- ``not-block-fading``: water-filling was used on other fading.
- ``false-claim``: a model's claim failed its test, and is not used.
- ``slot-length``: the slot length that was given is not the recording's own.
- ``frame-width``: a Wi-Fi frame has more or fewer subcarriers than the link has subbands, which
  moves the best rule.
- ``not-standard``: the standard has no such Wi-Fi frame.
- ``no-whole-band``: whole-band reports could not be scored.
- ``code-changed``, ``code-unknown``: a sweep's results were made by other code of yours, or have no
  record of it.
- ``newer-format``: a stored scenario has fields from a later fb-gym.
- ``other``: it came from your code or a library, or was stored without a code.

**About a recording**

- ``trace-axes``: the axes may have been misread.
- ``trace-magnitudes``, ``trace-polar``, ``trace-offset``: the values look like magnitudes, like
  amplitudes and phases, or like parts with an offset.
- ``trace-quantized``: the phases lie on the grid of a report or a codebook, whose jumps are scored
  as motion.
- ``trace-still``, ``trace-unrelated``: the direction never moves but for noise, or each slot is
  unrelated to the last.
- ``trace-noise``: much of the change from slot to slot is noise.
- ``trace-interleaved``: several links seem to take turns.
- ``trace-leaps``, ``trace-gain-leaps``, ``trace-phase-jumps``: the direction, the gain or the phase
  between antennas jumps.
- ``trace-bursts``, ``trace-pace``, ``trace-clock``: the packets come in bursts, the motion is
  uneven, or the clock is unusable.
- ``trace-gaps``: many packets or values were filled in.
- ``trace-changed``: reading left something out or mixed it, such as packets of another shape or
  sender.
- ``trace-raw``, ``trace-unusable``: the data were not cleaned, and have faults that cleaning would
  mend, or cannot.
- ``trace-misread``, ``trace-as-stored``: a stored result rests on values that an earlier fb-gym
  misread, or cleaned otherwise.
"""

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
