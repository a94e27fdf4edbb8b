"""Draw the manual's figures of the codings and of the imperfect link, and print their numbers.

    python benchmarks/draw_figures.py FOLDER

``make figures`` writes them to docs/images.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fb_gym
from fb_gym import Scenario, collisions, solvers, storage
from fb_gym.presentation import plots
from fb_gym.solvers.continuous.optimum import why_no_optimum

DOPPLERS = (0.002, 0.005, 0.01, 0.02, 0.05)
CHANNELS = 256
IMPERFECTIONS: dict[str, dict[str, Any]] = {
    "ideal link": {},
    "16 bits of overhead": {"overhead_bits": 16},
    "20% of reports lost": {"loss": 0.2},
    "4 slots of delay": {"delay": 4},
    "pilots at 20 dB": {"pilot_snr_db": 20},
    "8 bits, 10%, 2 slots and 25 dB": {
        "overhead_bits": 8,
        "loss": 0.1,
        "delay": 2,
        "pilot_snr_db": 25,
    },
}


def simulated(solution: solvers.Solution, scenario: Scenario) -> float:
    return fb_gym.evaluate(solution.policy, scenario, channels=CHANNELS).cost


def schemes(scenario: Scenario) -> Iterator[tuple[str, float]]:
    yield "periodic", solvers.periodic(scenario).cost
    yield "the paper's controller", simulated(solvers.policy_iteration(scenario), scenario)
    for coding in "differential", "predictive":
        coded = replace(scenario, coding=coding)
        if why_no_optimum(coded):
            yield f"{coding} coding, threshold rule", simulated(solvers.threshold(coded), coded)
        else:
            yield f"{coding} coding, optimum", solvers.optimum(coded).cost


def against_doppler() -> Figure:
    figure = Figure(figsize=(9.5, 4.4), layout="constrained")
    titles = {"gauss-markov": "Gauss-Markov fading", "clarke": "Clarke fading"}
    for axes, fading in zip(figure.subplots(1, 2, sharey=True), titles, strict=True):
        costs = [dict(schemes(Scenario(fading=fading, doppler=doppler))) for doppler in DOPPLERS]
        for name in costs[0]:
            line = [each[name] for each in costs]
            print(f"{fading}, {name}: {np.round(line, 4)}", flush=True)
            axes.loglog(DOPPLERS, line, marker=".", label=name)
        axes.set(title=titles[fading], xlabel="doppler (cycles per slot)")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.axes[0].set_ylabel("cost per slot")
    for axes in figure.axes:
        plots.plain_ticks(axes.xaxis)
        plots.plain_ticks(axes.yaxis)
    return figure


def imperfections() -> Figure:
    figure, axes = plots.single(xlabel="cost per slot and link, at the defaults")
    names = [*IMPERFECTIONS, "3 users collide (taking turns)", "802.11 quantizer (best rule)"]
    for shift, coding in (-0.2, "absolute"), (0.2, "differential"):
        link = Scenario(coding=coding)
        costs = [solvers.optimum(replace(link, **each)).cost for each in IMPERFECTIONS.values()]
        costs.append(collisions.evaluate(collisions.taking_turns(link), link).cost / 2)
        if coding == "absolute":
            wifi = fb_gym.SUITE["wifi"]
            rules = solvers.threshold(wifi), solvers.fitted(wifi)
            costs.append(min(fb_gym.evaluate(rule.policy, wifi).cost for rule in rules))
        print(f"{coding}: {np.round(costs, 4)}", flush=True)
        bars = axes.barh(np.arange(len(costs)) + shift, costs, 0.4, label=f"{coding} coding")
        axes.bar_label(bars, fmt="%.4f", padding=2, fontsize="small")
    axes.set(yticks=range(len(names)), yticklabels=names, axisbelow=True)
    axes.set_title("The optimum, unless a rule is named", fontsize="medium")
    axes.margins(x=0.12)
    axes.invert_yaxis()
    axes.legend(loc="upper right", fontsize="small")
    return figure


if __name__ == "__main__":
    for name, draw in ("imperfections", imperfections), ("codings", against_doppler):
        storage.write_bytes(Path(sys.argv[1], f"{name}.png"), plots.image(draw()))
