"""The JAX envs against gymnax's CartPole, and the JAX learner against stock PPO.

`make bench ARGS=jax` runs this, on one core. It needs the extra `jax`.
"""

import itertools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Ratio, Work, seconds, timed

from fb_gym.scorecards.jobs import CardJob
from fb_gym.scorecards.learners import learners_of
from fb_gym.scorecards.tasks import TASKS, Task
from fb_gym.sweeps.jobs import run_job
from fb_gym.sweeps.running import slow_imports
from fb_gym.workers.executors import Failure, run_locally

LEARNER = f"{Path(__file__).resolve().parents[1] / 'agents' / 'jax_learner.py'}:learn"
ENVS = 1024
SLOTS = 1001  # they take in one time limit; under vmap, every step computes a reset anyway


def rollout(env: Any, params: Any) -> Work:
    """A compiled loop of random actions. It sums what a learner would use, so none is skipped."""
    import jax

    shape = SLOTS, ENVS, *env.action_space(params).shape
    actions = jax.device_put(np.random.default_rng(0).integers(env.num_actions, size=shape))

    @jax.jit
    def run(key: Any, actions: Any, params: Any) -> Any:
        def step(carried: Any, action: Any) -> tuple[Any, None]:
            key, states, observation_sum, reward_sum = carried
            key, step_key = jax.random.split(key)
            observations, states, rewards, *_ = jax.vmap(env.step, (0, 0, 0, None))(
                jax.random.split(step_key, ENVS), states, action, params
            )
            return (key, states, observation_sum + observations, reward_sum + rewards), None

        key, reset_key = jax.random.split(key)
        first, states = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, ENVS), params)
        return jax.lax.scan(step, (key, states, first, 0 * first[:, 0]), actions)[0]

    return lambda: jax.block_until_ready(run(jax.random.key(0), actions, params))


def stepping() -> Iterator[Ratio]:
    import gymnax

    cartpole = rollout(*gymnax.make("CartPole-v1"))
    for task in TASKS.values():
        name = f"{ENVS} jitted envs: speed over CartPole's, {task.name}"
        ours = rollout(*task.make_jax())
        yield timed(name, cartpole, ours, least=0.6 if task.name == "basic" else None)


class Seeds:
    """Each call is the next seed's whole job, as the card runs it: in a new process, and scored."""

    def __init__(self, function: str, task: Task) -> None:
        (self._learner,) = learners_of({"learner": function}, None).values()
        self._task, self._seeds, self.learning = task, itertools.count(), list[float]()

    def __call__(self) -> None:
        learner, task = self._learner, self._task
        job = CardJob("learner", task.name, next(self._seeds), learner.code, learner, task)
        ((_, outcome),) = run_locally(run_job, [job], 1, slow_imports(job, torch=True))
        if isinstance(outcome, Failure):
            raise RuntimeError(outcome.traceback)
        self.learning.append(job.result(outcome.results).cpu_seconds)


def learning() -> Iterator[Ratio]:
    for task in TASKS.values():
        ours, ppo = Seeds(LEARNER, task), Seeds("ppo", task)
        name = f"a further JAX seed: time over stock PPO's, {task.name}"
        most = 0.33 if task.name == "basic" else None
        if most:
            yield timed(name, ours, ppo, most=most)
        else:
            _, later, theirs = map(seconds, (ours, ours, ppo))
            yield Ratio(name, later / theirs, detail=f"{later:.1f} s / {theirs:.1f} s")
        first, later, theirs = ours.learning[0], ours.learning[-1], ppo.learning[-1]
        detail = f"{later:.1f} s / {theirs:.1f} s; the first seed {first:.1f} s"
        yield Ratio("  the learners' own CPU time", later / theirs, most=most, detail=detail)


def main() -> int:
    # JAX is imported only after this, since that is when it sizes its pool of threads.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    met = True
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(JAX_PLATFORMS="cpu", XDG_CACHE_HOME=cache)
        for ratio in itertools.chain(stepping(), learning()):
            print(ratio, flush=True)
            met &= ratio.met
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
