"""The picture of a diagnosis. It is drawn without pyplot or a display."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fb_gym.diagnosis.critic import CriticCheck
from fb_gym.envs.task import TaskSpec
from fb_gym.presentation.plots import plain_ticks
from fb_gym.simulation.playing import Record
from fb_gym.solvers.yardsticks import yardstick

_MOST_CASES = 3  # links, contexts or queue lengths, each with a row of panels
_PANEL = 3.7, 3.0  # inches
_BINS, _GAINS, _MOST_DOTS = 24, 200, 1500
_GAIN_LEVELS = 0.002, 0.998  # the quantiles of the gains met, between which a panel lies
_ERRORS = np.geomspace(1e-7, 1, 1500)
_AGENT, _TRUTH = "tab:orange", "black"
_DOTS: dict[str, Any] = {"s": 6, "alpha": 0.25, "linewidths": 0}


class _Case(NamedTuple):
    """The decisions (n,) in one link, context or queue length, and the best ``policy``."""

    title: str
    gain: np.ndarray
    error: np.ndarray
    bits: np.ndarray
    policy: Callable[[np.ndarray, np.ndarray], np.ndarray]


def draw(met: Record, task: TaskSpec, critic: CriticCheck | None) -> Figure:
    """When and how much the agent reports, in the cases where it loses the most; and its critic."""
    cases, columns = _cases(met, task), 2 + (critic is not None)
    figure = Figure(
        figsize=(_PANEL[0] * columns, _PANEL[1] * len(cases) + 0.4), layout="constrained"
    )
    panels = figure.subplots(len(cases), columns, squeeze=False)
    for case, (when, how_much, *_) in zip(cases, panels, strict=True):
        _draw_decisions(when, how_much, case, "optimum that sees" if task.blind else "optimum")
    if critic is not None:
        _draw_critic(panels[0, 2], critic)
        for unused in panels[1:, 2]:
            unused.set_visible(False)
    lines = panels[0, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside lower center", ncols=3, markerscale=3)
    return figure


def _cases(met: Record, task: TaskSpec) -> list[_Case]:
    links = task.scenario.links
    keys = np.broadcast_to(
        met.get("context", met.get("queue", np.arange(links))), met["gain"].shape
    )
    present = np.unique(keys)
    bests = [yardstick(each, task.budget, traffic=task.traffic) for each in task.contexts]
    losses = np.bincount(keys.ravel(), met["regret"].ravel())[present]
    if task.contexts:
        losses /= [bests[index].cost for index in present]

    def case(key: int) -> _Case:
        scenario = task.contexts[key] if task.contexts else task.scenario
        best, title = yardstick(scenario, task.budget, traffic=task.traffic).policy, ""
        if task.contexts:
            title = f"doppler {scenario.doppler:g}, price {scenario.bit_price:g}"
        elif task.traffic:
            title = f"{key} packet{'s' * (key != 1)} waiting"
        elif links > 1:
            title = f"link {key}, at distance {scenario.distances[key]:g}"

        def policy(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
            state = [np.repeat(each[..., None], links, axis=-1) for each in (g, delta)]
            return np.asarray(best(*state, *[key] * bool(task.traffic))[..., key % links])

        gain, error, bits = (met[name][keys == key] for name in ("gain", "error", "bits"))
        return _Case(title, gain, error, bits, policy)

    return [case(key) for key in sorted(present[np.argsort(-losses)[:_MOST_CASES]].tolist())]


def _draw_decisions(when: Axes, how_much: Axes, case: _Case, optimum: str) -> None:
    low, high = np.quantile(case.gain, _GAIN_LEVELS) * (0.99, 1.01)
    gains = np.geomspace(low, high, _GAINS)
    best = case.policy(*np.meshgrid(gains, _ERRORS, indexing="ij"))
    first, silent = (best > 0).argmax(axis=1), ~best.any(axis=1)
    lines = np.where(silent, np.nan, [_ERRORS[first], best[np.arange(_GAINS), first]])
    middles, *own = _agents_lines(case, np.geomspace(low, high, _BINS + 1))
    reports = np.flatnonzero(case.bits)
    dots = reports[:: 1 + len(reports) // _MOST_DOTS]
    for axes, line, agents, values in zip(
        (when, how_much), lines, own, (case.error, case.bits), strict=True
    ):
        axes.plot(gains, line, color=_TRUTH, label=optimum)
        axes.plot(middles, agents, color=_AGENT, linewidth=2, label="agent")
        axes.scatter(case.gain[dots], values[dots], color=_AGENT, label="its reports", **_DOTS)
        axes.set(xscale="log", xlim=(low, high), xlabel="gain g")
        axes.grid(alpha=0.3)
        plain_ticks(axes.xaxis)
    shown = np.r_[lines[0], own[0], case.error[dots]]
    shown = shown[shown > 0] if (shown > 0).any() else np.array([0.01, 1])
    when.set(yscale="log", ylim=(np.quantile(shown, 0.002) / 1.5, min(1.5 * shown.max(), 1)))
    plain_ticks(when.yaxis)
    for name, sizes in ("optimum", best), ("agent", case.bits):
        if not sizes.any():
            how_much.legend([], [], title=f"The {name} never reports here", loc="lower center")
    where = f"\n{case.title}" if case.title else ""
    when.set(title=f"When it reports{where}", ylabel="threshold on the error δ")
    how_much.set(title=f"How much it sends{where}", ylabel="bits in a report")
    how_much.set_ylim(0, 1.08 * how_much.get_ylim()[1])


def _agents_lines(case: _Case, edges: np.ndarray) -> np.ndarray:
    """In each bin of gains: its middle, the agent's threshold, and its reports' mean size.

    The threshold is the one that would report as often in the states that the agent met. So an
    agent with memory has one too.
    """
    bins, lines = np.digitize(case.gain, edges), np.full((3, len(edges) - 1), np.nan)
    for number in range(len(edges) - 1):
        gain, error, bits = (
            each[bins == number + 1] for each in (case.gain, case.error, case.bits)
        )
        if bits.any():
            middle = np.median(gain)
            level = np.quantile(gain * error, np.mean(bits == 0))
            lines[:, number] = middle, level / middle, bits[bits > 0].mean()
    return lines


def _draw_critic(axes: Axes, critic: CriticCheck) -> None:
    axes.scatter(critic.truths, critic.estimates, color="tab:blue", **_DOTS)
    ends = critic.truths.min(), critic.truths.max()
    axes.plot(ends, ends, color=_TRUTH, linestyle="--", label="no error")
    axes.set(title="Its critic", xlabel="the agent's true value", ylabel="the critic's value")
    axes.locator_params(nbins=5)  # more labels would run into each other
    axes.grid(alpha=0.3)
    axes.legend()
