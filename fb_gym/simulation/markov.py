"""Whether (g, δ) is all that there is to know of a link."""

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario


def why_not_markov(scenario: Scenario) -> str | None:
    """The reason that a link's (g, δ) is not all that matters for its future; else ``None``."""
    if scenario.subbands > 1:
        return f"it hides how the gain is split among subbands={scenario.subbands}"
    return fading_of(scenario).why_not_markov or coding_of(scenario).why_not_markov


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
