"""What is solved, compared or swept: a scenario, a budget, a slot length and a trace's split.

``make_problem`` makes a ``Problem``, from a command's flags or from a function's arguments.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from fb_gym import checks
from fb_gym.descriptions import stored_settings, users_models
from fb_gym.doubts import Doubt, warn_of
from fb_gym.scenario import Scenario, changed, check_scenario
from fb_gym.terminal import note, option
from fb_gym.traces import Recording, clean_trace
from fb_gym.traces.stored import stored_split
from fb_gym.traces.trace import Trace
from fb_gym.units import doppler_of

DEFAULT_SPLIT = 0.5

Sizing = Literal["replaced", "extended", "kept"]
"""What becomes of default sizes that are too small for a trace.

They are extended for a user's function, which may ask for one of them, and kept for a trained
agent, whose actions stand for them.
"""

_CLOCK_TOLERANCE = 0.05  # a nominal packet rate is commonly this far from the measured one


@dataclass(frozen=True)
class Problem:
    """A scenario, and what a comparison or a sweep needs to know besides.

    Attributes:
        scenario: the link. A trace is whole here, and ``parts`` cuts it.
        budget: the most bits a slot, on average, or ``None`` to pay the scenario's bit price.
        split: the share of a trace to fit on. The rest is scored.
        slot_seconds: the length of a slot, if it is known. It only converts units.
        notes: what was chosen on the user's behalf, as sentences.
        warnings: why results on it may mislead. ``make_problem`` has issued them.
    """

    scenario: Scenario
    budget: float | None = None
    split: float = DEFAULT_SPLIT
    slot_seconds: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[Doubt, ...] = ()

    def __post_init__(self) -> None:
        check_scenario(self.scenario)
        if self.budget is not None:
            object.__setattr__(self, "budget", checks.real("budget", self.budget, 0))
        object.__setattr__(self, "split", checks.real("split", self.split, 0, 1, open=True))

    @property
    def is_split(self) -> bool:
        """Whether policies are fitted on one part of the channels, and scored on another."""
        return self.scenario.trace is not None

    @property
    def parts(self) -> tuple[Scenario, Scenario]:
        """The scenarios to fit on and to score on: for a trace, its first and second part."""
        return self.scenario.split(self.split) if self.is_split else (self.scenario,) * 2


def make_problem(
    base: Scenario,
    settings: Mapping[str, Any],
    *,
    budget: float | None = None,
    split: float = DEFAULT_SPLIT,
    slot_ms: float | None = None,
    carrier_ghz: float | None = None,
    speed_kmh: float | None = None,
    sizing: Sizing = "replaced",
) -> Problem:
    """The problem that a user asks for. It says what it chose, and warns of what may mislead.

    Args:
        base: the scenario to start from.
        settings: the fields of it that the user set.
        budget, split: as ``Problem`` has them.
        slot_ms: the length of a slot. By default it is the trace's own, if its file has a clock.
        carrier_ghz, speed_kmh: together with the slot length, they replace ``doppler``.
        sizing: see ``Sizing``. It applies unless ``settings`` has ``bits``.
    """
    if budget is not None and "bit_price" in settings:
        raise ValueError(f"{option('budget')} replaces {option('bit_price')}; pass one of them")
    scenario, slot_seconds, doubts = in_units(base, settings, slot_ms, carrier_ghz, speed_kmh)
    problem = Problem(scenario, budget, split, slot_seconds)
    # Only now, so that bad input is refused at once.
    from fb_gym.feedback.quantizers.quantizer import quantizer_of
    from fb_gym.solvers.sizes import too_small

    if scenario.trace and "bits" not in settings and sizing != "kept":
        problem = _with_enough_bits(problem, extended=sizing == "extended")
    elif doubt := too_small(scenario, problem.budget):
        doubts.append(doubt)
    doubts += quantizer_of(scenario).doubts
    for sentence in problem.notes:
        note(sentence)
    warn_of(doubts, stacklevel=3)
    return replace(problem, warnings=tuple(doubts))


def in_units(
    base: Scenario,
    settings: Mapping[str, Any],
    slot_ms: float | None,
    carrier_ghz: float | None,
    speed_kmh: float | None,
) -> tuple[Scenario, float | None, list[Doubt]]:
    """The scenario that ``make_problem`` starts from, a slot's seconds, and any doubt of those."""
    scenario = changed(base, **settings)
    slot_seconds, doubts = _slot_length(scenario, slot_ms)
    if (carrier_ghz, speed_kmh) != (None, None):
        together = f"{option('carrier_ghz')} and {option('speed_kmh')}"
        if "doppler" in settings:
            raise ValueError(f"{together} replace {option('doppler')}; pass one or the other")
        if carrier_ghz is None or speed_kmh is None or slot_seconds is None:
            unmoved = "; a trace needs neither, since it moves as it was recorded"
            unmoved *= scenario.trace is not None
            raise ValueError(f"{together} need each other, and {option('slot_ms')}{unmoved}")
        scenario = changed(scenario, doppler=doppler_of(speed_kmh, carrier_ghz, slot_seconds))
        doubts += _unmoved(scenario, option("speed_kmh", speed_kmh))
    elif "doppler" in settings:
        doubts += _unmoved(scenario, option("doppler", scenario.doppler))
    return scenario, slot_seconds, doubts


def _unmoved(scenario: Scenario, speed: str) -> list[Doubt]:
    """A warning if the ``speed`` that the user set has no say in how the channel moves."""
    causes = {
        "trace": "a trace, which plays as it was recorded",
        "block": "block fading, which is new in each slot",
    }
    if (channel := causes.get(str(scenario.fading))) is None:
        return []
    predicts = scenario.coding == "predictive" and scenario.predictor_doppler is None
    use = f"only sets {option('predictor_doppler', float(f'{scenario.doppler:.3g}'))}"
    effect = use if predicts else "has no effect: it would only tune predictive coding"
    return [Doubt("ignored", f"{speed} does not move {channel}, and so {effect}")]


def stored_scenario(description: Mapping[str, Any], settings: Mapping[str, Any]) -> Scenario:
    """A stored result's scenario as a ``base`` for ``settings``, without any trace that it had.

    A user's model that it names is never imported: ``settings`` must have one in its place.
    """
    models = {name: settings[name] for name in users_models(description) if name in settings}
    stored = stored_settings(description, **models)
    if stored["trace"]:
        stored |= {"trace": None, "fading": Scenario.fading}
    return Scenario(**stored)


def split_of(description: Mapping[str, Any]) -> float:
    """The share of its trace that a stored result was fitted on, or else the default."""
    return stored_split(description["trace"]) if description["trace"] else DEFAULT_SPLIT


def check_has_trace(description: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Refuse ``settings`` that do not bring the trace which a stored result was made on."""
    if (trace := description["trace"]) and "trace" not in settings:
        raise ValueError(
            f"this result was made on the trace {trace['file'] or 'of an array'}, which it does "
            "not hold; pass that as trace=, or pass scenario="
        )


def with_clean_trace(settings: Mapping[str, Any]) -> dict[str, Any]:
    """``settings``, with a trace that is a file or an array cleaned as the commands clean it."""
    if isinstance(trace := settings.get("trace"), Trace | Recording | None):
        return dict(settings)
    return {**settings, "trace": clean_trace(trace)}


def _slot_length(scenario: Scenario, slot_ms: float | None) -> tuple[float | None, list[Doubt]]:
    """The slot's length in seconds, and a warning if the trace's own clock says otherwise."""
    recorded = scenario.trace.slot_seconds if scenario.trace else None
    if slot_ms is None:
        return recorded, []
    seconds = checks.real(option("slot_ms"), slot_ms, 1e-6, 1e9) / 1000
    if recorded is None or math.isclose(seconds, recorded, rel_tol=_CLOCK_TOLERANCE):
        return seconds, []
    return seconds, [
        Doubt(
            "slot-length",
            f"the trace's own clock makes a slot {1000 * recorded:.3g} ms, but the figures by the "
            f"second follow {option('slot_ms', slot_ms)}",
        )
    ]


def _with_enough_bits(problem: Problem, extended: bool) -> Problem:
    """With larger sizes if the scenario's are too small: beside them if ``extended``."""
    from fb_gym.solvers.sizes import enough_bits

    scenario = problem.scenario
    sizes, largest = enough_bits(scenario, problem.budget), max(scenario.bits)
    if max(sizes) <= largest:
        return problem
    if extended:
        sizes = (*scenario.bits, *(size for size in sizes if size > largest))
    sentence = (
        f"Reports of up to {max(sizes)} bits are on offer, since {largest} are too few for this "
        f"trace; {option('bits')} sets others."
    )
    return replace(problem, scenario=replace(scenario, bits=sizes), notes=(sentence,))
