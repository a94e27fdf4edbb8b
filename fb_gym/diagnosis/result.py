"""What ``diagnose`` returns: the figures, and the sentences that they make."""

import html
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fb_gym.diagnosis.causes import Causes
from fb_gym.diagnosis.critic import CriticCheck
from fb_gym.doubts import Doubt
from fb_gym.envs.task import TaskSpec
from fb_gym.evaluation.results import Evaluation
from fb_gym.presentation.pictured import Pictured
from fb_gym.simulation.playing import Record
from fb_gym.terminal import is_command

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Both in the order of ``Causes``.
_FAULTS = ("it reports too late", "it reports too early", "its reports have the wrong size")
_PARTS = ("late reports", "early reports", "wrong sizes")
_NOTHING = 5e-5  # a gap that would be shown as 0.00%
_FIGURES = (
    "gap",
    "late",
    "early",
    "size",
    "discount",
    "discount_gap",
    "bias",
    "spread",
    "misranked",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnosis(Pictured):
    """Why an agent is off. It prints as sentences, of which the first names the largest cause.

    A figure that was not asked for, or does not hold for this agent, is ``None``.

    - Where a report is of no use, as while the queue is empty, the best size is the smallest, so
      most of its loss is ``size``. The first sentence says if the wrong sizes are mostly there.
    - Under a budget, the worth of bits that were left unspent counts as ``late``, and what excess
      bits bought is taken off ``early``.
    - On the blind id, each part is what the agent loses beyond the best periodic feedback, so one
      can be negative.

    Attributes:
        evaluation: what ``evaluate_agent`` gives.
        discount: the one that ``discount_gap`` is for.
    """

    evaluation: Evaluation
    discount: float | None
    _task: TaskSpec = field(repr=False)
    _causes: Causes | None = field(repr=False)
    _of_discount: Causes | None = field(repr=False)
    _critic: CriticCheck | str | None = field(repr=False)
    _met: Record = field(repr=False)

    @property
    def gap(self) -> float:
        """That of ``evaluation``. ``late``, ``early`` and ``size`` add up to it."""
        assert self.evaluation.gap is not None
        return self.evaluation.gap

    @property
    def late(self) -> float | None:
        """What is lost by waiting where the optimum reports."""
        return self._causes and self._causes.late

    @property
    def early(self) -> float | None:
        """What reports of the best size would lose where the optimum waits."""
        return self._causes and self._causes.early

    @property
    def size(self) -> float | None:
        """What the reports lose beyond that, by having another size than the best."""
        return self._causes and self._causes.size

    @property
    def discount_gap(self) -> float | None:
        """The gap of the best policy for ``discount``, which is where perfect learning ends."""
        return self._of_discount and sum(self._of_discount)

    @property
    def bias(self) -> float | None:
        """The mean of the critic's value less the agent's true one, over the states it meets."""
        return float(self._check.errors.mean()) if self._check else None

    @property
    def spread(self) -> float | None:
        """The standard deviation of that difference."""
        return float(self._check.errors.std()) if self._check else None

    @property
    def misranked(self) -> float | None:
        """For a Q, the share of those states in which its first action is not the true best."""
        return self._check.misranked if self._check else None

    @property
    def warnings(self) -> tuple[Doubt, ...]:
        """Reasons to doubt these figures, each with a ``code``."""
        return self.evaluation.warnings + (self._check.warnings if self._check else ())

    def sentences(self) -> list[str]:
        """What it prints, line by line."""
        lines = [self._headline(), *self._on_decisions(), *self._on_discount(), *self._on_critic()]
        return lines + [f"Warning: {each}." for each in self.warnings]

    def picture(self) -> "Figure":
        """The agent's threshold and sizes over the optimum's, and the critic against the truth."""
        from fb_gym.diagnosis.picture import draw

        return draw(self._met, self._task, self._check)

    def record(self) -> dict[str, Any]:
        """Everything as JSON values, as ``fb-gym diagnose --json`` prints it."""
        return {name: getattr(self, name) for name in _FIGURES} | {
            "sentences": self.sentences(),
            "warnings": list(self.warnings),
            "evaluation": asdict(self.evaluation),
        }

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self.sentences())
        image = self._image_tag("The agent against the optimum")
        return f"<p><b>{first}</b></p>\n<p>{'<br>'.join(rest)}</p>\n{image}"

    @property
    def _check(self) -> CriticCheck | None:
        return self._critic if isinstance(self._critic, CriticCheck) else None

    def _headline(self) -> str:
        task, result, causes = self._task, self.evaluation, self._causes
        if result.feasible is False:
            return (
                f"The agent breaks its budget of {task.budget:g} bits a slot and sends "
                f"{result.rate:.3g}, so its gap of {_percent(self.gap)} cannot be compared."
            )
        best = "the best periodic feedback" if task.blind else "the optimum"
        best += " that is shown the context" if task.hidden else ""
        best += "" if task.budget is None else " on the same budget"
        verb, side = "costs" if task.budget is None else "leaks", "less" if self.gap < 0 else "more"
        opening = f"The agent {verb} {_percent(abs(self.gap))} {side} than {best}"
        if causes is None or self.gap < _NOTHING:
            return f"{opening}."
        cause = _FAULTS[np.argmax(causes)]
        if causes.size == max(causes) and self._sizes_are_needless():
            cause += ", mostly where the optimum sends nothing"
        # A discount explains only losses of the kinds that it brings about.
        if self._of_discount and np.minimum(causes, self._of_discount).sum() > self.gap / 2:
            cause = f"of its discount of {self.discount:.4g}, with which {cause}"
        return f"{opening}, above all because {cause}."

    def _sizes_are_needless(self) -> bool:
        """Whether early reports carry most of the loss to sizes, which waiting would then mend."""
        met = self._met
        lost = (met["regret"] - met["early"]) * (met["bits"] > 0)
        return bool(lost[met["early"] > 0].sum() > lost.sum() / 2)

    def _on_decisions(self) -> list[str]:
        task, result = self._task, self.evaluation
        if self._causes is None:
            return ["Its decisions do not account for its cost, so the gap cannot be split."]
        ranked = sorted(zip(self._causes, _PARTS, strict=True), reverse=True)
        first, second, third = (f"{name} {_percent(share)}" for share, name in ranked)
        split = f"The gap is made of {first}, {second} and {third}."
        if task.blind:
            split += " Each is what it loses beyond the best periodic feedback."
        if task.budget is not None:
            split += " Bits that are left unspent count as late, and excess ones against early."
        habit = "It never reports"
        if result.reports:
            spent, cycle = result.rate / result.reports, task.scenario.links / result.reports
            habit = f"It spends {spent:.3g} bits on a report about every {cycle:.3g} slots"
        rates = f"{result.rate:.3g} bits a slot, and the optimum {task.yardstick().rate:.3g}"
        return [split, f"{habit}, so it sends {rates}."]

    def _on_discount(self) -> list[str]:
        if self.discount_gap is None:
            return []
        priced = "" if self._task.budget is None else ", with the price that spends the budget"
        return [
            f"The task has no discount. With one of {self.discount:.4g}, even a perfect learner "
            f"ends {_percent(self.discount_gap)} off{priced}."
        ]

    def _on_critic(self) -> list[str]:
        if (check := self._check) is None:
            unchecked = (
                f"The critic was not checked, as the agent has no true values: {self._critic}."
            )
            return [unchecked] if self._critic else []
        # Both to the precision of the values, so that rounding in them shows as 0.
        mean = check.truths.mean()
        digits = max(0, 3 - int(np.log10(abs(mean) or 1) // 1))
        bias, spread = check.errors.mean(), check.errors.std()
        lines = [
            f"The critic is too {'high' if bias >= 0 else 'low'} by {abs(bias):.{digits}f} on "
            f"average, with a spread of {spread:.{digits}f}. The agent's true values for a "
            f"discount of {check.discount:.4g} have a mean of {mean:.{digits}f}."
        ]
        if check.misranked is not None:
            lines.append(f"It misranks the best action in {check.misranked:.1%} of the states met.")
        if check.drawn:
            drawing = "--sampled" if is_command() else "deterministic=False"
            lines.append(
                "It learnt the values of drawn actions, and the agent took its likeliest ones; "
                f"{drawing} compares like with like."
            )
        caveat = "can move a critic's values without being an error"
        if check.reward_scale is None:
            return [*lines, f"A scale on the rewards, or an entropy bonus, {caveat}."]
        undone = f"A scale of {check.reward_scale:.3g} on the rewards has been undone"
        return [*lines, f"{undone}. Clipping them, or an entropy bonus, {caveat}."]


def _percent(share: float) -> str:
    """With two decimals where one would say too little, and no sign on a zero."""
    return f"{share:z.2%}" if abs(share) < 0.01 else f"{share:.1%}"
