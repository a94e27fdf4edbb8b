"""A whole comparison, from the problem to the result. The command and ``compare`` both run this."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from fb_gym import checks, solvers
from fb_gym.comparisons import artefacts, baselines, candidates, closing
from fb_gym.comparisons.candidates import Briefing, Candidate
from fb_gym.comparisons.comparison import Comparison
from fb_gym.comparisons.rows import Estimate, Row, best_known_row, ranked, scored_rows
from fb_gym.comparisons.variants import variant_fits
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.stacks import Stack
from fb_gym.problem import Problem
from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import check_sizes
from fb_gym.solvers.budgets import brief_slots
from fb_gym.solvers.hindsight_bound.bound import why_no_hindsight
from fb_gym.solvers.yardsticks import Standing, yardstick
from fb_gym.terminal import ShowProgress
from fb_gym.threads import one_thread
from fb_gym.training.recipes import PPORecipe
from fb_gym.workers.forking import Work, on_two_cores

T = TypeVar("T")


@dataclass(frozen=True)
class Study:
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
        check_sizes(self.problem.parts[1], self.channels, self.slots, None)

    def candidate(self, name: str, given: Any) -> Candidate:
        """A user's policy in any form. A function that makes one is called, and so may train."""
        fitted, scored = self.problem.parts
        if isinstance(given, str) and candidates.is_stored(given):
            return candidates.user_candidate(given, scored, name=name)
        briefing = Briefing(self._priced(fitted), self.seed, self.problem.budget, self.steps)
        if isinstance(given, str):
            return candidates.user_candidate(given, scored, briefing, name)
        return candidates.object_candidate(name, given, scored, briefing)

    @property
    def trains_ppo(self) -> bool:
        """Whether PPO is trained if the user brings no policy: no pretrained one fits a trace."""
        return self.problem.scenario.trace is not None and self.steps != 0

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
        fitter = baselines.Fitter(fitted, problem.budget, self.seed, periods)
        doubts = _issued(doubt for candidate in yours for doubt in candidate.warnings)

        show(0, "fitting the baselines")
        rules = baselines.baseline_fits(fitter)
        variants = variant_fits(fitter) if self.variants else []
        here: list[Work] = [
            partial(candidates.line_up, yours, scored, self.seed),
            partial(baselines.optimal_candidates, fitter),  # every row's regret needs it here
            partial(self._standing, scored),
            *meanwhile,
        ]
        bounds: list[Work] = [
            partial(self._hindsight, scored),
            partial(artefacts.weigh, fitted, scored, self.seed),
        ]
        outcomes = on_two_cores(
            here=[partial(_heard, work) for work in here],
            anywhere=[partial(_heard, work) for work in (*variants, *rules, *bounds)],
            scenario=fitted,
        )
        agents, optimal, standing, *others, hindsight, found = (result for result, _ in outcomes)
        fits = others[len(meanwhile) :]
        ours = [*optimal, *_joined(fits[len(variants) :]), *_joined(fits[: len(variants)])]
        doubts += _issued(doubt for _, heard in outcomes for doubt in heard)

        show(0, "scoring")
        entrants = [*_renamed(agents, ours), *ours]
        sizes = {"channels": self.channels, "slots": self.slots or brief_slots(scored)}
        rows = scored_rows(entrants, scored, problem.budget, self.seed, **sizes)
        best = best_known_row(rows)
        best_known = Standing("best known", best.cost, best.name)
        rows = ranked(rows, standing or best_known, hindsight)
        doubts += _issued(_grouped(rows, lambda row: row.evaluation.warnings))
        return Comparison(
            scenario=scored,
            fitted=fitted,
            budget=problem.budget,
            seed=self.seed,
            yardstick=standing or best_known,
            rows=rows,
            best_known=best_known,
            hindsight=hindsight,
            fewer_bits=closing.fewer_bits(rows, scored, self.seed, periods),
            slot_seconds=problem.slot_seconds,
            periods=periods,
            artefacts=found,
            notes=(*problem.notes, *_notes(rows, scored, standing or best_known)),
            warnings=(*problem.warnings, *doubts),
        )

    def _priced(self, part: Scenario) -> Scenario:
        """A part of the problem at the price that meets its budget on the part to fit on."""
        fitted, budget = self.problem.parts[0], self.problem.budget
        if budget is None:
            return part
        return replace(part, bit_price=yardstick(fitted, budget, seed=self.seed).price)

    def _standing(self, scored: Scenario) -> Standing | None:
        """The optimum or the bound, or ``None`` if only the best of the rows can serve."""
        known = yardstick(scored, self.problem.budget)
        return None if known.label == "best known" else known.standing

    def _hindsight(self, scored: Scenario) -> Estimate | None:
        if yardstick(scored).label != "best known" or why_no_hindsight(scored):
            return None
        bound = solvers.hindsight(scored, seed=self.seed)
        return bound.cost, bound.cost_interval


def _heard(work: Callable[[], T]) -> tuple[T, list[str]]:
    """The result of ``work`` and what it warned of, which a forked process could only print."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = work()
    return result, [str(warning.message) for warning in caught]


def _issued(doubts: Iterable[str]) -> list[str]:
    """Warn of each of ``doubts`` once, and return them."""
    distinct = list(dict.fromkeys(doubts))
    for doubt in distinct:
        warnings.warn(doubt, stacklevel=5)  # past run, its decorator and compare
    return distinct


def _joined(groups: Iterable[list[Candidate]]) -> list[Candidate]:
    return [candidate for group in groups for candidate in group]


def _renamed(agents: Sequence[Candidate], ours: Sequence[Candidate]) -> list[Candidate]:
    """``agents``, none of them under a name that means one of our rules."""
    taken = {"optimum", "knapsack", *baselines.SCHEDULES, *(each.name for each in ours)}
    return [
        replace(each, name=f"{each.name} (yours)") if each.name in taken else each
        for each in agents
    ]


def _grouped(rows: Sequence[Row], remarks: Callable[[Row], Iterable[str]]) -> list[str]:
    """Each of the rows' ``remarks`` once, after the names of the rows that it is about."""
    names: dict[str, list[str]] = {}
    for row in rows:
        for remark in remarks(row):
            names.setdefault(remark, []).append(row.name)

    def listed(about: list[str]) -> str:
        return ("; " if any("," in name for name in about) else ", ").join(about)

    return [f"{listed(about)}: {remark}" for remark, about in names.items()]


def _notes(rows: Sequence[Row], scenario: Scenario, standing: Standing) -> list[str]:
    def remarks(row: Row) -> Iterator[str]:
        yield from row.candidate.notes
        result = row.evaluation
        if row.overspent:
            yield f"overspent the budget, with {result.rate:.3g} bits a slot for {result.budget:g}"
        if pair := as_pair(row.candidate.policy):
            yield f"played in its own env, on {result.channels} channels"
            if Stack(pair.env).blind:
                blind = yardstick(scenario, blind=True)
                advice = "it sees no channel, so measure it by periodic feedback"
                if blind.label == "optimum":
                    gap = (1 + row.gap) * standing.cost / blind.cost - 1
                    advice += f", the blind optimum; that gap is {gap:.2%}"
                yield advice

    return [f"{note}." for note in _grouped(rows, remarks)]
