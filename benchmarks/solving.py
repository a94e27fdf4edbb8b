"""The solvers against QuantEcon and CartPole, and how they scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import Ratio, peak_bytes, python, timed
from quantecon.markov import DiscreteDP
from scipy import sparse
from stepping import single
from waiting import rule

from fb_gym import Scenario, Traffic, solvers
from fb_gym.simulation.caching import forget

DISCOUNT = 0.99


def afresh(solver: Callable[[Scenario], object], scenario: Scenario) -> None:
    """Solve with nothing remembered from an earlier call."""
    forget()
    solver(scenario)


def against_quantecon() -> Iterator[Ratio]:
    mdp = solvers.policy_iteration(Scenario(), gains=48, errors=48).mdps[0]
    transitions, costs = mdp.export()
    states, choices = costs.shape
    state, choice = np.divmod(np.arange(costs.size), choices)
    pairs = sparse.vstack(transitions, format="csr")[choice * states + state]
    ours = partial(mdp.solve, DISCOUNT)
    own_arrays = sum(x.nbytes for x in vars(mdp).values() if isinstance(x, np.ndarray))
    our_memory = own_arrays + peak_bytes(ours)

    # QuantEcon takes the MDP in two forms. It is measured in both, so that its better one shows.
    dense = pairs.toarray().reshape(states, choices, states)
    forms = {
        "sparse": (
            DiscreteDP(-costs.ravel(), pairs, DISCOUNT, state, choice),
            pairs.data.nbytes + pairs.indices.nbytes,
        ),
        "dense": (DiscreteDP(-costs, dense, DISCOUNT), dense.nbytes),
    }
    for name, (problem, kernel_bytes) in forms.items():
        theirs = partial(problem.solve, "policy_iteration")
        yield timed(
            f"48 x 48 policy iteration: speed over {name} QuantEcon", theirs, ours, least=10
        )
        memory = kernel_bytes + peak_bytes(theirs)
        sizes = f"{memory / 1e6:.0f} MB / {our_memory / 1e6:.1f} MB"
        yield Ratio("  its memory over ours", memory / our_memory, least=10, detail=sizes)
        same = np.r_[0, mdp.sizes][theirs().sigma] == ours().bits.ravel()
        yield Ratio("  share of states with the same decision", float(same.mean()), least=1)

    kilobytes, seconds = map(float, python(_LARGE_GRID))
    name = "256 x 256 policy iteration: the whole process's peak, in GB"
    yield Ratio(name, kilobytes / 1e6, most=1, detail=f"{seconds:.1f} s")


_LARGE_GRID = """
import time, fb_gym
start = time.perf_counter()
fb_gym.solvers.policy_iteration(fb_gym.Scenario(), gains=256, errors=256)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(peak.split()[1], time.perf_counter() - start)
"""


def optimum() -> Iterator[Ratio]:
    cartpole = single("CartPole-v1", 100_000)
    for coding in "absolute", "differential":
        solve = partial(afresh, solvers.optimum, Scenario(coding=coding))
        name = f"optimum, {coding} coding: time over 100,000 CartPole steps"
        yield timed(name, solve, cartpole, most=0.35)
    queue = partial(afresh, solvers.queue_optimum, Scenario())
    yield timed("  the queue's optimum", queue, cartpole, most=1.5)
    hard = Scenario(antennas=16, doppler=0.002)
    once = partial(afresh, solvers.optimum, hard)
    for budget in 0.42, 1.23, 2.86, 4.5:
        budgeted = partial(afresh, partial(solvers.optimum, budget=budget), hard)
        name = f"16 antennas, doppler 0.002: {budget} bits a slot over one solve"
        yield timed(name, budgeted, once, most=12)


def values() -> Iterator[Ratio]:
    best = partial(afresh, solvers.optimum, Scenario())
    for discount, most in (0.99, 5), (0.999, 10):
        for name, policy in ("the best", None), ("a rule's", rule):
            solve = partial(solvers.values, discount=discount, policy=policy)
            title = f"{name} values at a discount of {discount}: time over the optimum"
            yield timed(title, partial(afresh, solve, Scenario()), best, most=most)
    queue = partial(afresh, solvers.queue_optimum, Scenario())
    solve = partial(solvers.values, discount=0.99, traffic=Traffic())
    yield timed("  the queue's best at 0.99", partial(afresh, solve, Scenario()), queue, most=5)


def scaling() -> Iterator[Ratio]:
    for solver in solvers.optimum, solvers.policy_iteration, solvers.water_filling:
        fading = "block" if solver is solvers.water_filling else "gauss-markov"
        link = Scenario(antennas=21, fading=fading, doppler=0.1)
        large, small = (
            partial(afresh, solver, replace(link, distances=tuple(np.linspace(1, 1.5, count))))
            for count in (20, 2)
        )
        yield timed(f"{solver.__name__}: time for 20 unequal links over 2", large, small, most=13)
        yield Ratio("  memory", peak_bytes(large) / peak_bytes(small), most=11)
