"""Draw the manual's pictures of the problem, and print its table of prices.

    python benchmarks/draw_problem.py FOLDER

``make figures`` writes them to docs/images.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from fb_gym import Scenario, solvers, storage
from fb_gym.presentation import plots
from fb_gym.simulation.policies import Policy

LEAD, SHOWN = 50, 160  # slots that are played first, and that are drawn
PRICES = (0.0005, 0.002, 0.01, 0.05, 0.2)


def played(policy: Policy) -> np.ndarray:
    """The leakage and the bits of each slot, (2, SHOWN). Every policy gets the same channel."""
    env = gym.make("FeedbackControl-v0")
    (gain, error), _ = env.reset(seed=0)
    slots = []
    for _ in range(LEAD + SHOWN):
        bits = policy(np.array([[gain]]), np.array([[error]])).item()
        (gain, error), *_, info = env.step(Scenario().bits.index(bits))
        slots.append((info["leakage"], info["bits"]))
    return np.array(slots[LEAD:]).T


def episode() -> Figure:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    panels = figure.subplots(2, sharex=True, sharey=True)
    periodic, best = solvers.periodic(Scenario()), solvers.optimum(Scenario())
    titles = (
        "Periodic feedback reports by the clock",
        f"The optimum reports when the interference has grown, and costs "
        f"{1 - best.cost / periodic.cost:.0%} less in the long run",
    )
    for axes, solution, title in zip(panels, (periodic, best), titles, strict=True):
        leakage, bits = played(solution.policy)
        sent = np.flatnonzero(bits)
        axes.fill_between(np.arange(SHOWN), leakage, color="C3", alpha=0.25, linewidth=0)
        axes.plot(leakage, color="C3", label="interference that leaks, as the last report ages")
        axes.plot(sent, leakage[sent], "^", color="C0", label="a report, which costs bits")
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set(ylabel="leakage", xlim=(0, SHOWN - 1))
        axes.spines[["top", "right"]].set_visible(False)
    panels[1].set(xlabel="time slot, on one and the same channel", ylim=(0, None))
    panels[1].legend(loc="upper right", frameon=False)
    return figure


def station(axes: Axes, x: float, y: float, name: str, antennas: int) -> None:
    box = {"boxstyle": "round,pad=0.5", "facecolor": "white"}
    axes.text(x, y, name, ha="center", va="center", bbox=box, zorder=3)
    for place in x + 0.22 * (np.arange(antennas) - (antennas - 1) / 2):
        axes.plot([place, place], [y, y + 0.62], color="black", linewidth=1)
        axes.plot(place, y + 0.62, "v", color="black", markersize=5)


def diagram() -> Figure:
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 10), ylim=(-0.6, 4))
    axes.set_axis_off()
    station(axes, 1.3, 2.8, "transmitter\nholds u", 4)
    station(axes, 8.6, 2.8, "its own user", 1)
    station(axes, 8.6, 0.6, "receiver: the agent\nsees g and δ", 1)
    turn = np.linspace(0, 2 * np.pi, 100)
    lobe = np.c_[4.95 - 2.7 * np.cos(turn), 2.9 + 0.55 * np.sin(turn) * np.sin(turn / 2)]
    axes.add_patch(Polygon(lobe, color="C2", alpha=0.25, linewidth=0))
    axes.text(5.6, 2.9, "beam f, at right angles to u", ha="center", va="center")
    arrow = {"arrowstyle": "-|>", "linewidth": 1.6}
    axes.annotate("", (7.4, 0.9), (2.2, 2.5), arrowprops=arrow | {"color": "C3", "ls": "--"})
    axes.text(5.7, 1.6, "channel h: interference\nleaks when u is stale", color="C3")
    bend = {"color": "C0", "connectionstyle": "angle,angleA=180,angleB=90,rad=25"}
    axes.annotate("", (1.3, 2.3), (7.4, 0.3), arrowprops=arrow | bend)
    axes.text(
        4.3, -0.1, "feedback: the direction of h in B bits, or nothing", color="C0", ha="center"
    )
    return figure


def print_prices() -> None:
    for price in PRICES:
        scenario = Scenario(bit_price=price, bits=range(0, 61, 2))
        best, periodic = solvers.optimum(scenario), solvers.periodic(scenario)
        decibels = 10 * np.log10(scenario.antennas / best.leakage)
        saving = 1 - best.cost / periodic.cost
        print(f"| {price:g} | {best.rate:.2g} | {decibels:.0f} dB | {saving:.0%} |")


if __name__ == "__main__":
    for name, draw in ("episode", episode), ("diagram", diagram):
        storage.write_bytes(Path(sys.argv[1], f"{name}.png"), plots.image(draw()))
    print_prices()
