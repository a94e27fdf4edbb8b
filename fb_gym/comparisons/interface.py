"""``fb_gym.compare``: what the command does, for policies that are Python objects."""

import itertools
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import gymnasium

from fb_gym import checks, storage
from fb_gym.comparisons import candidates
from fb_gym.comparisons.comparison import Comparison
from fb_gym.comparisons.plan import Plan
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.problem import (
    DEFAULT_SPLIT,
    check_has_trace,
    make_problem,
    split_of,
    stored_scenario,
    with_clean_trace,
)
from fb_gym.scenario import Scenario, changed
from fb_gym.suite import scenario_or_named
from fb_gym.terminal import working
from fb_gym.training.loading import load_named
from fb_gym.training.runs import Run


def compare(
    *policies: Any,
    scenario: Scenario | str | None = None,
    budget: float | None = None,
    seed: int = 0,
    steps: int | None = None,
    channels: int | None = None,
    slots: int | None = None,
    split: float | None = None,
    slot_ms: float | None = None,
    carrier_ghz: float | None = None,
    speed_kmh: float | None = None,
    nr_periods: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Comparison:
    """Score policies beside the optimum, the baselines and the pretrained agents.

    It does what ``fb-gym compare`` does. On a trace, everything is fitted on the earlier part and
    scored on the later one, and the result closes with the saving over periodic feedback.

    Args:
        policies: any number, singly, in a list, or in a dict by name. Each is a
            ``policy(g, delta)``, an ``Actor``, an ``(agent, env)``, a Stable-Baselines3 model with
            its env, a run, a solution, or a text that the command takes. It may also be a function
            that makes one of those. That is given ``scenario``, ``seed``, ``budget`` and ``steps``,
            as far as it has parameters of those names.
        scenario: a ``Scenario``, which may also follow the policies, or a name of the suite. By
            default it is that of the first policy which has one.
        budget: the most bits a slot, on average. It replaces the bit price.
        seed: settles everything that is random.
        steps: how long learners are to train. On a trace without any policy, our PPO is trained
            for that long, by default for a million steps, and with 0 not at all.
        channels, slots: the size of the simulation, as for ``evaluate``.
        split: the share of a trace to fit on, by default one half.
        slot_ms: the length of a slot, for reports a second and kbit/s.
        carrier_ghz, speed_kmh: together with the slot length, they replace ``doppler``.
        nr_periods: hold periodic feedback to the periods that 5G NR allows.
        out: a folder for the command's files, among them the HTML report. By default none.
        overwrite: replace the results that ``out`` holds.
        progress: show that work goes on, on a terminal or in a notebook.
        settings: fields of the scenario to change. A ``trace`` that is a file or an array is
            cleaned, as the command cleans it.

    Returns:
        The ranked rows. They print as a table, and a notebook shows a picture too.

    Examples:
        >>> def mine(g, delta):
        ...     return 28 * (g * delta > 0.06)
        >>> result = compare(mine, channels=32, slots=300)
        >>> result.yardstick.label, result["mine"].gap < 0.03 < result["periodic"].gap
        ('optimum', True)
    """
    checks.known("argument", settings, [field.name for field in fields(Scenario)])
    if policies and isinstance(policies[-1], Scenario) and scenario is None:
        policies, scenario = policies[:-1], policies[-1]
    named = _named(policies)
    settings = with_clean_trace(settings)
    record = _first_record(list(named.values()))
    own_env = _first_env_scenario(list(named.values()))
    if scenario is None and record is not None:
        check_has_trace(record["scenario"], settings)
        scenario = stored_scenario(record["scenario"], settings)
        if budget is None and "bit_price" not in settings:
            budget = record.get("budget")
    if split is None:
        split = split_of(record["scenario"]) if record else DEFAULT_SPLIT
    chosen = scenario or own_env or candidates.suite_name_among(named.values())
    base = scenario_or_named(chosen or Scenario())
    has_own_sizes = base.bits != changed(base, bits=Scenario.bits).bits
    problem = make_problem(
        base,
        settings,
        budget=budget,
        split=split,
        slot_ms=slot_ms,
        carrier_ghz=carrier_ghz,
        speed_kmh=speed_kmh,
        sizing="kept" if has_own_sizes else candidates.sizing_for(named.values()),
    )
    plan = Plan(problem, seed, steps, channels, slots, nr_periods)
    with ExitStack() as stack:
        folder = None
        if out is not None:
            reuse = checks.flag("overwrite", overwrite)
            folder = stack.enter_context(storage.output_folder(Path(out), reuse=reuse))
        yours = [plan.candidate(name, given) for name, given in named.items()]
        if not yours and plan.trains_ppo:
            home = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            yours = [plan.trained_ppo("ppo", home / "ppo", overwrite=overwrite, progress=progress)]
        with working("comparing", progress) as show:
            comparison = plan.run(yours, show)
            if folder is not None:
                show(0, "drawing")
                comparison._write(folder)
    return comparison


def _named(policies: Sequence[Any]) -> dict[str, Any]:
    """Each policy under a name of its own. A path becomes a text."""
    named: dict[str, Any] = {}
    for name, given in _flattened(policies):
        given = os.fspath(given) if isinstance(given, os.PathLike) else given
        name = name or _name_of(given)
        numbered = (f"{name} {number}" for number in itertools.count(2))
        named[next(n for n in itertools.chain([name], numbered) if n not in named)] = given
    return named


def _flattened(policies: Sequence[Any]) -> Iterator[tuple[str | None, Any]]:
    for given in policies:
        if isinstance(given, Mapping):
            yield from ((str(name), each) for name, each in given.items())
        elif isinstance(given, list | tuple) and not _is_pair(given):
            yield from _flattened(given)
        else:
            yield None, given


def _is_pair(given: Sequence[Any]) -> bool:
    """Whether ``given`` is an (agent, env), and not two policies."""
    env = given[1] if len(given) >= 2 else None
    if isinstance(env, str):
        return env.rpartition(":")[2] in gymnasium.registry
    return hasattr(env, "step") and hasattr(env, "action_space")


def _name_of(given: Any) -> str:
    if isinstance(given, str):
        return given
    if isinstance(given, Run):
        return str(given.folder)
    if isinstance(given, list | tuple):
        return _name_of(given[0])
    function = getattr(given, "func", given)  # of a partial
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _first_record(policies: Sequence[Any]) -> Mapping[str, Any] | None:
    """What is stored with the first of ``policies`` that is a run or a saved solution."""
    for given in policies:
        if isinstance(given, Run):
            return vars(given.record)
        if isinstance(given, str) and candidates.is_stored(given):
            return load_named(given)[1]
    return None


def _first_env_scenario(policies: Sequence[Any]) -> Scenario | None:
    pairs = (as_pair(candidates.with_own_env(given)) for given in policies)
    return next((WrapperStack(pair.env).scenario for pair in pairs if pair), None)
