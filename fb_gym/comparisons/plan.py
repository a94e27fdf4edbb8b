"""A whole comparison, from the problem to the result. The command and ``compare`` both run this."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from fb_gym import checks, solvers
from fb_gym.comparisons import baselines, candidates
from fb_gym.comparisons.best_rows import by_sgcs, fewer_bits
from fb_gym.comparisons.candidates import Candidate, TrainingArguments
from fb_gym.comparisons.comparison import Comparison
from fb_gym.comparisons.kinds import kind_of
from fb_gym.comparisons.rows import Estimate, Row, best_known, ranked, scored_rows
from fb_gym.doubts import Doubt, collected_warnings, warn_of
from fb_gym.envs.task import TaskSpec
from fb_gym.evaluation.gaps import Figures, gaps
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.problem import Problem
from fb_gym.scenario import Scenario
from fb_gym.simulation.layout import layout_of
from fb_gym.solvers.best import title_of
from fb_gym.solvers.budgets import brief_slots
from fb_gym.solvers.yardsticks import Reference, yardstick
from fb_gym.terminal import ShowProgress
from fb_gym.threads import one_thread
from fb_gym.training.recipes import PPORecipe
from fb_gym.workers.forking import Work, on_two_cores

T = TypeVar("T")
Text = TypeVar("Text", bound=str)


@dataclass(frozen=True)
class Plan:
    """A comparison that is yet to be run. Making one checks its settings.

    Attributes:
        problem: the scenario, and any budget.
        seed: settles everything that is random.
        steps: how long learners are to train, or ``None`` to leave that to them.
        channels, slots: the size of the simulation, as for ``evaluate``.
        nr_periods: hold periodic feedback to the periods that 5G NR allows.
        variants: add rows for other links, such as other codings.
    """

    problem: Problem
    seed: int = 0
    steps: int | None = None
    channels: int | None = None
    slots: int | None = None
    nr_periods: bool = False
    variants: bool = True

    def __post_init__(self) -> None:
        checks.integer("seed", self.seed, 0)
        checks.flag("nr_periods", self.nr_periods)
        if self.steps is not None:
            checks.integer("steps", self.steps, 0)
        layout_of(self.problem.parts[1]).check(self.channels, self.slots)

    def candidate(self, name: str, given: Any) -> Candidate:
        """A user's policy in any form. A function that makes one is called, and so may train."""
        fitted, scored = self.problem.parts
        if isinstance(given, str) and candidates.is_stored(given):
            return candidates.user_candidate(given, scored, name=name)
        arguments = TrainingArguments(
            self._priced(fitted), self.seed, self.problem.budget, self.steps
        )
        if isinstance(given, str):
            return candidates.user_candidate(given, scored, arguments, name)
        return candidates.object_candidate(name, given, scored, arguments)

    @property
    def trains_ppo(self) -> bool:
        """Whether PPO is trained if the user brings no policy: no pretrained one fits a trace."""
        return kind_of(self.problem.scenario).trains_ppo and self.steps != 0

    def trained_ppo(self, name: str, folder: Path, **options: Any) -> Candidate:
        """Our PPO, trained into ``folder`` on the part to fit on. ``options`` are ``train``'s."""
        from fb_gym.training import train

        recipe, budget = PPORecipe(steps=self.steps or PPORecipe.steps), self.problem.budget
        run = train(recipe, self.problem.parts[0], folder, seed=self.seed, budget=budget, **options)
        return self.candidate(name, str(run.folder))

    @one_thread()
    def run(
        self, yours: Sequence[Candidate], show: ShowProgress, meanwhile: Sequence[Work] = ()
    ) -> Comparison:
        """Fit the baselines, and score them beside ``yours``. It issues the result's warnings.

        Args:
            yours: the user's candidates.
            show: is told of each stage.
            meanwhile: other work for this process to do while the second core begins.
        """
        problem = self.problem
        fitted, scored = map(self._priced, problem.parts)
        periods = tuple(solvers.NR_PERIODS) if self.nr_periods else None
        kind, stick = kind_of(scored), yardstick(scored, problem.budget)
        fitter = baselines.Fitter(fitted, problem.budget, self.seed, periods)
        doubts = _issued(doubt for candidate in yours for doubt in candidate.warnings)

        show(0, "fitting the baselines")
        rules = baselines.baseline_fits(fitter)
        variants = kind.variant_fits(fitter) if self.variants else []
        here: list[Work] = [
            partial(candidates.with_pretrained, yours, scored, self.seed),
            partial(baselines.optimal_candidates, fitter),  # every row's regret needs it here
            lambda: stick.computed,
            *meanwhile,
        ]
        bounds: list[Work] = [
            partial(_hindsight, scored, self.seed),
            partial(kind.artefacts, fitted, scored, self.seed),
        ]
        outcomes = on_two_cores(
            here=[partial(_with_warnings, work) for work in here],
            anywhere=[partial(_with_warnings, work) for work in (*variants, *rules, *bounds)],
            scenario=fitted,
        )
        agents, optimal, computed, *others, hindsight, found = (result for result, _ in outcomes)
        fits = others[len(meanwhile) :]
        ours = [*optimal, *_joined(fits[len(variants) :]), *_joined(fits[: len(variants)])]
        arisen = (doubt for _, warned in outcomes for doubt in warned)
        doubts += _issued(doubt for doubt in arisen if doubt not in problem.warnings)

        show(0, "scoring")
        entrants = [*_renamed(agents, ours), *ours]
        sizes = {"channels": self.channels, "slots": self.slots or brief_slots(scored)}
        rows = scored_rows(entrants, scored, problem.budget, self.seed, **sizes)
        best, rows = best_known(rows), ranked(rows, stick, hindsight)
        of_rows = _grouped(rows, lambda row: row.evaluation.warnings)
        doubts += _issued(
            doubt.about(names) for doubt, names in of_rows.items() if doubt not in problem.warnings
        )
        # Only those who use a codebook or real units ask for SGCS, and it takes a search.
        wants_sgcs = problem.slot_seconds or baselines.codeword_rules(scored)
        spared = [partial(each, rows, scored, self.seed, periods) for each in (fewer_bits, by_sgcs)]
        fewer, *gains = on_two_cores(
            here=spared[:1], anywhere=spared[1:] if wants_sgcs else [], scenario=scored
        )
        return Comparison(
            scenario=scored,
            fitted=fitted,
            budget=problem.budget,
            seed=int(self.seed),
            yardstick=computed or best,
            rows=rows,
            best_known=best,
            hindsight=hindsight,
            fewer_bits=fewer,
            by_sgcs=next(iter(gains), None),
            slot_seconds=problem.slot_seconds,
            periods=periods,
            artefacts=found,
            notes=(*problem.notes, *_notes(rows, scored, computed or best)),
            warnings=(*problem.warnings, *doubts),
        )

    def _priced(self, part: Scenario) -> Scenario:
        """A part of the problem at the price that meets its budget on the part to fit on."""
        fitted, budget = self.problem.parts[0], self.problem.budget
        if budget is None:
            return part
        return replace(part, bit_price=yardstick(fitted, budget, seed=self.seed).price)


def _hindsight(scored: Scenario, seed: int) -> Estimate | None:
    bound = yardstick(scored, seed=seed).hindsight
    return None if bound is None else (bound.cost, bound.cost_interval)


def _with_warnings(work: Callable[[], T]) -> tuple[T, list[Doubt]]:
    """The result of ``work`` and what it warned of, which a forked process could only print."""
    with collected_warnings() as doubts:
        result = work()
    return result, doubts


def _issued(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Warn of each of ``doubts`` once, and return them."""
    distinct = list(dict.fromkeys(doubts))
    warn_of(distinct, stacklevel=5)  # past run, its decorator and compare
    return distinct


def _joined(groups: Iterable[list[Candidate]]) -> list[Candidate]:
    return [candidate for group in groups for candidate in group]


def _renamed(agents: Sequence[Candidate], ours: Sequence[Candidate]) -> list[Candidate]:
    """``agents``, none of them under a name that means one of our rules."""
    taken = {
        "optimum",
        "knapsack",
        *map(title_of, baselines.SCHEDULES),
        *(each.name for each in ours),
    }
    return [
        replace(each, name=f"{each.name} (yours)") if each.name in taken else each
        for each in agents
    ]


def _grouped(rows: Sequence[Row], remarks: Callable[[Row], Iterable[Text]]) -> dict[Text, str]:
    """Each of the rows' ``remarks`` once, with the names of the rows that it is about."""
    names: dict[Text, list[str]] = {}
    for row in rows:
        for remark in remarks(row):
            names.setdefault(remark, []).append(row.name)

    def listed(about: list[str]) -> str:
        return ("; " if any("," in name for name in about) else ", ").join(about)

    return {remark: listed(about) for remark, about in names.items()}


def _notes(rows: Sequence[Row], scenario: Scenario, reference: Reference) -> list[str]:
    def remarks(row: Row) -> Iterator[str]:
        yield from row.candidate.notes
        result = row.evaluation
        if row.overspent:
            yield f"overspent the budget, with {result.rate:.3g} bits a slot for {result.budget:g}"
        if pair := as_pair(row.candidate.policy):
            yield f"played in its own env, on {result.channels} channels"
            if WrapperStack(pair.env).task.blind:
                yield _about_blind((1 + row.gap) * reference.cost, scenario)

    return [f"{names}: {note}." for note, names in _grouped(rows, remarks).items()]


def _about_blind(cost: float, scenario: Scenario) -> str:
    advice = "it sees no channel, so measure it by periodic feedback"
    if (best := TaskSpec(scenario, blind=True).yardstick().optimum) is None:
        return advice
    gap = gaps(Figures(cost), Figures(best.cost)).cost.shares
    return f"{advice}, the blind optimum; that gap is {gap:.2%}"
