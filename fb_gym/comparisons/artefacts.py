"""How much of a saving on a recording is owed to its artefacts."""

from dataclasses import dataclass, field, replace
from typing import Any

from fb_gym import solvers
from fb_gym.channel.fading import fading_of
from fb_gym.evaluation.costs import evaluate
from fb_gym.scenario import Scenario
from fb_gym.traces import Recording
from fb_gym.traces.health import BEARABLE_NOISE

_NOISE_SHARE = 0.07  # of the periodic cost: from there, noise has moved savings by 5 points


@dataclass(frozen=True)
class Artefacts:
    """What a comparison's closing line and its JSON say about a recording's artefacts.

    Attributes:
        sentences: whole sentences that follow the saving. Empty for a sound recording.
        record: the same as JSON values.
    """

    sentences: tuple[str, ...] = ()
    record: dict[str, Any] = field(default_factory=dict)


def measure(fitted: Scenario, scored: Scenario, seed: int = 0) -> Artefacts:
    """Measure what leaps and noise do to the saving on two parts of one recording.

    Where there are leaps, a threshold and periodic feedback are fitted and scored both with them
    and without them. A sound recording costs nothing.
    """
    earlier, later = Recording.of(fitted.trace), Recording.of(scored.trace)
    sentences, record = _about_noise(fitted, earlier, seed), {}
    other_fitted, other_scored = earlier.counterpart(), later.counterpart()
    if other_fitted and other_scored:
        own = _saving(fitted, scored, seed)
        other = _saving(_on(fitted, other_fitted), _on(scored, other_scored), seed)
        found, cleaned = later.account.leaps, later.source.cleaned
        without, with_them = (own, other) if cleaned else (other, own)
        record = {"leaps": found, "saving_with_leaps": with_them, "saving_without_leaps": without}
        sentences.insert(
            0,
            f"That is {'without' if cleaned else 'with'} the recording's {found}: a leap is not "
            f"fading, and a threshold saves {without:.1%} without the leaps and {with_them:.1%} "
            "with them.",
        )
    return Artefacts(tuple(sentences), record)


def _on(scenario: Scenario, trace: Recording) -> Scenario:
    """``scenario`` on another recording, from which cleaning may have dropped an antenna."""
    return replace(scenario, trace=trace, antennas=trace.shape[2])


def _saving(fitted: Scenario, scored: Scenario, seed: int) -> float:
    """The best threshold's saving over the best periodic feedback."""
    controlled, periodic = (
        evaluate(solve(fitted, seed=seed).policy, scored, seed).cost
        for solve in (solvers.threshold, solvers.periodic)
    )
    return 1 - controlled / periodic if periodic else 0.0


def _about_noise(scenario: Scenario, trace: Recording, seed: int) -> list[str]:
    """A doubt about noise that is too faint for the recording's own, but large beside the cost."""
    noise = trace.account.noise
    if not 0 < noise <= BEARABLE_NOISE:
        return []
    leakage = noise * fading_of(scenario).mean_gain * scenario.links
    if leakage < _NOISE_SHARE * solvers.periodic(scenario, seed=seed).cost:
        return []
    return [
        f"In doubt: noise adds an error of {noise:.2g} to each slot and is scored as motion. The "
        "cost is so low that this can move the saving by some points."
    ]
