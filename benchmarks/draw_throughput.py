"""Draw what a saving in cost is worth in net throughput, and print the manual's numbers.

    python benchmarks/draw_throughput.py FOLDER

``make figures`` writes it to docs/images.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import fb_gym
from fb_gym import Airtime, Scenario, solvers, storage
from fb_gym.presentation import plots

SOUNDINGS = (0, 0.03, 0.1, 0.2, 0.3, 0.6, 1)
RULES = {"alone": "each user chooses its own moment", "together": "all users agree on one"}


def against_sounding() -> Figure:
    link, results = Scenario(), []
    for sounding in SOUNDINGS:
        results.append(fb_gym.compare_throughput(airtime=Airtime(sounding, bits=400)))
        print(results[-1], end="\n\n", flush=True)
    rule = fb_gym.evaluate(solvers.threshold(link).policy, link)
    saving = 1 - rule.cost / solvers.periodic(link).cost
    print(f"the threshold rule saves {saving:.1%} of the cost")

    figure, axes = plots.single(
        xlabel="slots that one sounding takes",
        ylabel="net throughput over the best period's (%)",
        title=f"Thresholds save {saving:.0%} of the cost. What do they gain on a downlink?",
    )
    axes.axhline(0, color="black", linewidth=1)
    for key, label in RULES.items():
        axes.plot(SOUNDINGS, [100 * each[key].gain for each in results], marker="o", label=label)
    axes.legend()
    return figure


def matrices() -> None:
    for antennas, rows in (4, 2), (6, 3), (8, 2):
        link = Scenario(antennas=antennas, receive_antennas=rows)
        best, periodic = solvers.optimum(link), solvers.periodic(link)
        played = fb_gym.evaluate(best.policy, link, channels=8192).cost
        print(
            f"{rows} x {antennas}, up to {max(link.bits)} bits: optimum {best.cost:.4g}, "
            f"simulated {played:.4g}, saving {1 - best.cost / periodic.cost:.1%}"
        )


if __name__ == "__main__":
    matrices()
    storage.write_bytes(Path(sys.argv[1], "net_throughput.png"), plots.image(against_sounding()))
