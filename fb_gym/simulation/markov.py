"""Whether (g, δ) is all that there is to know of a link."""

from fb_gym.channel.fading import fading_of
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario

# A mean error of the largest report up to which a matrix link's optimum is within about 0.4%.
_FINE_ENOUGH = 0.01


def why_not_markov(scenario: Scenario) -> str | None:
    """The reason that a link's (g, δ) is not all that matters for its future; else ``None``."""
    if scenario.subbands > 1:
        return f"it hides how the gain is split among subbands={scenario.subbands}"
    return fading_of(scenario).why_not_markov or coding_of(scenario).why_not_markov


def coarse_reports(scenario: Scenario) -> Doubt | None:
    """A warning if it matters that (g, δ) hides a matrix link's singular values; else ``None``.

    They set the spread of a report's error. That counts where all sizes are so coarse that it pays
    to report again and again, in the hope of a lucky one.
    """
    if scenario.receive_antennas == 1 or not fading_of(scenario).correlation():
        return None
    errors = quantizer_of(scenario).mean_errors(coding_of(scenario).sizes[-1:])
    if not (errors > _FINE_ENOUGH).any():
        return None
    return Doubt(
        "coarse-reports",
        f"even the largest report leaves an error of {errors[0]:.2g}, whose spread depends on the "
        "channel's singular values; the solvers do not see those, so the optimum, the values and "
        "any gap may be off by a few percent; offer larger sizes",
    )


def why_more_state(scenario: Scenario) -> str | None:
    """The reason that a link cannot be set up from its (g, δ) alone; else ``None``."""
    if reason := why_not_markov(scenario):
        return reason
    if scenario.delay:
        return f"under delay={scenario.delay} it holds the reports on their way"
    if scenario.pilot_snr_db is not None:
        return "under noisy pilots it holds the true channel beside its estimate"
    if own := set(fading_of(scenario).stage().state._fields) - {"h"}:
        return f"its fading model keeps {', '.join(sorted(own))}"
    return None
