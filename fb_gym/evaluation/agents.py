"""Scoring any agent in the user's own env."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

from fb_gym import checks
from fb_gym.adapters.forms import checked_agent
from fb_gym.channel import draws
from fb_gym.doubts import warn_of
from fb_gym.envs.task import TaskSpec, contexts_of
from fb_gym.evaluation.pairs import Pair
from fb_gym.evaluation.results import Evaluation
from fb_gym.evaluation.rounds import sample_in_env
from fb_gym.evaluation.stacks import WrapperStack, as_env
from fb_gym.evaluation.summaries import Score, measurements, summarise
from fb_gym.simulation.playing import Probe
from fb_gym.solvers.budgets import check_budget
from fb_gym.solvers.yardsticks import Yardstick

_LEAST_EFFORT, _MOST_EFFORT = 0.01, 100


def evaluate_agent(
    agent: Any,
    env: Any,
    seed: int = 0,
    deterministic: bool = True,
    *,
    budget: float | None = None,
    contexts: Sequence[Mapping[str, float]] | None = None,
    effort: float = 1.0,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
) -> Evaluation:
    """Score ``agent`` by what really happens beneath the wrappers of ``env``.

    The figures are long-run means, as ``evaluate``'s are: while it is scored, the channel and the
    transmitter's knowledge go on through the env's resets. The channel's gain and the queue's
    arrivals serve as control variates. Afterwards the wrappers are at the start of an episode, and
    the fb-gym envs beneath them are where they stood before.

    - A wrapper with a ``RunningMeanStd``, or an ``update_running_mean`` or ``training`` switch, is
      frozen. Another whose lasting state moves the observations is warned of, and put back.
    - A warning names a normaliser that has seen next to nothing, an SB3 model without its
      ``VecNormalize``, and a model whose spaces show other wrappers or sizes.
    - Any agent but an ``Actor`` has its torch modules in eval mode, and gets back the attributes
      that acting changed. A list, dict or set that grew may be a log, so it is left with a warning.
      A closure's or a global's state is not seen.
    - The global generators are seeded for such an agent. Beside other threads, as under Optuna's
      ``n_jobs``, the seed settles only torch's draws.
    - Monitors log these episodes. Your own wrapper can skip them while ``env.unwrapped.is_scored``.
    - Under Gymnasium 1.0, only single envs and their looped vector forms can be scored.

    The gap is to the env's own yardstick: the best periodic feedback on the blind id, each
    context's optimum, the least leakage within a budget, or the queue's optimum.

    Args:
        agent: an ``Actor``, about which nothing has to be guessed. Or else a callable from
            ``env``'s observations to its actions, an object with ``predict``, a torch module that
            gives actions or a score for each, or a ``policy(g, delta)``. The ``reset()`` of one of
            those is called whenever all episodes start together.
        env: an id, which stands for its native vector env; or a Gymnasium env, a Gymnasium vector
            env or an SB3 ``VecEnv``, with any wrappers.
        seed: picks the channels, and settles the agent's draws.
        deterministic: ``False`` asks the agent to draw its actions. If that cannot reach it, there
            is a warning, or for a module's scores an error.
        budget: a limit on the mean bits per slot, as for ``evaluate``; by default the env's own.
        contexts: dicts of ``doppler`` and ``bit_price`` to score on in place of the env's own.
        effort: scales both the number and the length of the runs. About 0.2 suits a point on a
            learning curve.
        channels: the least number of independent runs. By default there are 32 to 256: more
            in a native vector env, and while the gap is less precise than half a point. More is
            allowed above a gap of 50%. Without an optimum, the cost is taken to 1%.
        slots, burn_in: of each run, as for ``evaluate``.

    Returns:
        An ``Evaluation``. Its ``warnings`` are also issued as Python warnings.

    Raises:
        ValueError: if no fb-gym env can be seen at work beneath ``env``, if a wrapper swaps that
            env or its scenario, if its copies differ, if the agent's form is unclear, or if an
            observation, a score or an action is NaN or infinite.

    Examples:
        >>> def agent(observations):
        ...     g, delta = observations.T
        ...     return 14 * (g * delta > 0.06)  # action 14 is 28 bits
        >>> result = evaluate_agent(agent, "FeedbackControl-v0")
        >>> round(result.gap, 2), result.yardstick
        (0.01, 'optimum')
    """
    entry = Entry.of(agent, env, deterministic, budget, contexts, channels)
    sizes: dict[str, Any] = {"channels": channels, "slots": slots, "burn_in": burn_in}
    result = entry.score(seed, effort, measurements(entry.best), **sizes).evaluation
    warn_of(result.warnings)
    return result


class Entry(NamedTuple):
    """An agent in its env, that env taken apart, the task that it is to play, and its yardstick."""

    pair: Pair
    stack: WrapperStack
    task: TaskSpec
    best: Yardstick

    @classmethod
    def of(
        cls,
        agent: Any,
        env: Any,
        deterministic: bool,
        budget: float | None,
        contexts: Sequence[Mapping[str, float]] | None,
        channels: int | None,
    ) -> Self:
        """From the arguments of ``evaluate_agent``. Nothing is solved or played yet."""
        if deterministic not in (True, False):
            checks.refuse("deterministic", deterministic, "True or False")
        copies = None if channels is None else checks.integer("channels", channels, 2)
        stack = WrapperStack(as_env(env, copies))
        pair = Pair(checked_agent(agent), stack.env, bool(deterministic))
        task = _with_contexts(stack.task, contexts)
        budget = task.budget if budget is None else check_budget(budget)
        return cls(pair, stack, task, replace(task, budget=budget).yardstick())

    def score(self, seed: int, effort: float, probe: Probe, **sizes: Any) -> Score:
        """Play the agent. ``probe`` has to measure at least what ``measurements`` does."""
        effort = checks.real("effort", effort, _LEAST_EFFORT, _MOST_EFFORT)
        source = draws.generator(seed, draws.Purpose.EVALUATION)
        pair, stack, task, best = self
        samples = sample_in_env(
            pair, stack, task, source, best, effort=effort, probes=[probe], **sizes
        )
        return summarise(samples, task.scenario, best, best.budget)


def _with_contexts(task: TaskSpec, contexts: Sequence[Mapping[str, float]] | None) -> TaskSpec:
    if contexts is None:
        return task
    if not task.contexts:
        allowed = "left out, unless the env is FeedbackControlContexts-v0 or …Hidden-v0"
        checks.refuse("contexts", contexts, allowed)
    return replace(task, contexts=contexts_of(task.scenario, contexts))
