"""Rules as someone would build them: in words, and as the file ``rules.json``.

The file has the ``scenario``, the ``gain_scales`` and the ``rules``. Each rule has its row's
``name`` and ``key``, a ``text``, the ``link`` that it was tuned for, and a ``kind``. A kind's
fields have an entry for each link.

- ``threshold`` sends ``bits`` when g·δ is above its ``level``.
- ``when-better`` sends ``bits`` when the new codeword's SGCS is above that of the last one sent by
  more than its ``margin``.
- ``schedule`` sends ``bits`` in the slots t with ``t mod period < 1``. If it is ``staggered``, the
  links start evenly spread over a ``period``.
- ``table`` sends ``tables[link][i][j]`` bits, where i and j count the ``gain_edges`` and the
  ``error_edges`` at or below g and δ.
- ``mixture`` acts as ``second`` if the fraction of 104729·g is below its ``share``, and otherwise
  as ``first``.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import storage
from fb_gym.descriptions import describe, setting
from fb_gym.scenario import Scenario, link_vectors
from fb_gym.simulation.codewords import WhenBetter
from fb_gym.solvers.budgets import Mixture
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.tables import TablePolicy
from fb_gym.solvers.rules.thresholds import ThresholdPolicy
from fb_gym.solvers.stored import rule_parameters

RULES = "rules.json"

_LINK_FIELDS = (
    *("quantizer", "coding", "predictor_doppler"),
    *("subbands", "delay", "overhead_bits", "slot_bits"),
)


def in_words(policy: Any) -> str | None:
    """What ``policy`` does, if it is a rule or a table of ours. Unlike links follow one another.

    >>> in_words(ThresholdPolicy(np.array([28, 28]), np.array([0.06, 0.48])))
    '28 bits when g·δ > 0.06 on link 1, and 28 bits when g·δ > 0.48 on link 2'
    """
    match policy:
        case ThresholdPolicy():
            links = _each(policy.bits, policy.level, "when g·δ > {:.4g}")
        case WhenBetter():
            links = _each(policy.bits, policy.margin, "when they raise the SGCS by over {:.4g}")
        case Schedule():
            links = _each(policy.bits, policy.period, "every {:.4g} slots")
            links = [text.replace("every 1 slots", "in every slot") for text in links]
        case TablePolicy():
            _, gains, errors = policy.tables.shape
            return f"a table of sizes for {gains} ranges of g and {errors} of δ"
        case Mixture() if (first := in_words(policy.first)) and (second := in_words(policy.second)):
            if first == second:
                return f"two of a kind that take turns, each {first}"
            return f"{second} in {policy.share:.0%} of the slots, and otherwise {first}"
        case _:
            return None
    if len(set(links)) == 1:
        return links[0]
    return ", and ".join(f"{text} on link {n}" for n, text in enumerate(links, 1))


def scale_in_words(scenario: Scenario) -> str:
    """How the rules' g follows from a channel, as a sentence."""
    trace, vectors = scenario.trace, link_vectors(scenario)
    total = f"the sum of |h|² over a link's {scenario.antennas * vectors} coefficients"
    if trace is None:
        return f"g is {total}, without path loss."
    low, high = trace.gain_scales.min(), trace.gain_scales.max()
    scale = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}, by link"
    return (
        f"g is {total}, scaled to a mean of {scenario.antennas * vectors}: in this recording's "
        f"units, times {scale}."
    )


def write_rules(
    folder: Path, scenario: Scenario, rules: Iterable[tuple[Mapping[str, Any], Any, Scenario]]
) -> Path:
    """Store those of ``rules`` that can be built, each given by its names, policy and link."""
    entries, scales = [], {}
    for names, policy, link in rules:
        if words := in_words(policy):
            fields = {name: setting(describe(link), name) for name in _LINK_FIELDS}
            entries.append({**names, "text": words, "link": fields} | rule_parameters(policy))
            if link.trace is not None:
                scales[str(link.subbands)] = link.trace.gain_scales.tolist()
    record = {"scenario": describe(scenario), "rules": entries, "gain_scales": scales}
    storage.write_record(folder / RULES, "rules", record)
    return folder / RULES


def _each(bits: np.ndarray, settings: np.ndarray, when: str) -> list[str]:
    pairs = zip(*np.broadcast_arrays(bits, settings), strict=True)
    return [f"{size} bits {when.format(x)}" if size else "no reports" for size, x in pairs]
