"""Draw the manual's figures of whole-band reports, and print their numbers.

    python benchmarks/draw_bands.py FOLDER

``make figures`` writes them to docs/images. The 3GPP channel needs Sionna, of the ecosystem extra.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fb_gym
from fb_gym import Scenario, models, solvers, storage
from fb_gym.channel import draws
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.feedback.quantizers.running import unit
from fb_gym.presentation import plots
from fb_gym.presentation.sgcs import gain_in_words
from fb_gym.simulation.sampling import simulate
from fb_gym.solvers.rules.sgcs_gain import PeriodicSgcs

SUBBANDS = (1, 2, 4, 8, 16)
PORTS, NR_SUBBANDS = 8, 13
LINK_SLOTS = 2**20  # vectors times slots behind each saving on modelled fading


def cdl(drops: int, slots: int, subbands: int) -> np.ndarray:
    """CDL-C at 3.5 GHz and 3 km/h, with 300 ns of delay spread: (slots, drops, subbands, PORTS)."""
    from sionna.phy import channel, config

    config.seed, carrier, walking = 0, 3.5e9, 3 / 3.6
    station = channel.tr38901.AntennaArray(1, PORTS // 2, "dual", "cross", "38.901", carrier)
    handset = channel.tr38901.Antenna("single", "V", "omni", carrier)
    model = channel.tr38901.CDL(
        "C", 300e-9, carrier, handset, station, min_speed=walking, max_speed=walking
    )
    paths, delays = model(batch_size=drops, num_time_steps=slots, sampling_frequency=1e3)
    h = channel.cir_to_ofdm_channel(channel.subcarrier_frequencies(subbands, 720e3), paths, delays)
    return np.asarray(h.squeeze().permute(2, 0, 3, 1).numpy(), complex)


def saving(scenario: Scenario) -> float:
    """A tuned threshold rule's, over the best periodic feedback on the same channels."""
    channels = max(LINK_SLOTS // 2000 // scenario.subbands, 16)
    rule, periodic = (
        fb_gym.evaluate(solve(scenario).policy, scenario, channels=channels).cost
        for solve in (solvers.threshold, solvers.periodic)
    )
    return 1 - rule / periodic


def savings() -> Figure:
    figure, axes = plots.single(
        xlabel="independent subbands that share one decision",
        ylabel="saving over periodic feedback (%)",
        xscale="log",
    )
    for name, fading in ("Gauss-Markov", "gauss-markov"), ("Clarke", "clarke"):
        line = [100 * saving(Scenario(fading=fading, subbands=count)) for count in SUBBANDS]
        print(f"{name}: {np.round(line, 1)}", flush=True)
        axes.plot(SUBBANDS, line, marker="o", label=f"{name} fading")
    axes.set_xticks(SUBBANDS, map(str, SUBBANDS))
    axes.set_ylim(bottom=0)
    axes.minorticks_off()
    axes.legend()
    return figure


def codebooks() -> Figure:
    figure, axes = plots.single(xlabel="bits of one report", ylabel="SGCS", xscale="log")
    bands = unit(cdl(256, 2, NR_SUBBANDS)[0])
    quantizers = {
        "NR Type I": models.TypeI(n1=4),
        "NR Enhanced Type II": models.EnhancedTypeII(n1=4),
        "sphere cap on each subband": models.SphereCap(),
        "802.11 angles of each subband": models.Givens(),
        "802.11ac frame, 20 MHz, grouping 4": models.Wifi(20, 4),
    }
    for (name, model), marker in zip(quantizers.items(), "so.^v", strict=True):
        link = Scenario(antennas=PORTS, subbands=NR_SUBBANDS, quantizer=model)
        sizes = NR_SUBBANDS * 2 ** np.arange(1, 8) if model.any_size else np.array(link.bits[1:])
        reports = (quantizer_of(link).quantize(bands, size) for size in sizes.tolist())
        line = [np.mean(abs(np.vecdot(bands, u)) ** 2) for u in reports]
        print(f"{name}: {sizes} {np.round(line, 3)}", flush=True)
        axes.plot(sizes, line, marker=marker, label=name)
    axes.set_title(f"3GPP CDL-C, {PORTS} ports, {NR_SUBBANDS} subbands", fontsize="medium")
    plots.plain_ticks(axes.xaxis)
    axes.legend(loc="lower right")
    return figure


def event_rules() -> Figure:
    """``when_better`` at some budgets, fitted on one half of a channel and scored on the other."""
    h = cdl(16, 1600, NR_SUBBANDS).reshape(1600, -1, PORTS)
    figure = Figure(figsize=(9.5, 4), layout="constrained")
    books = {
        "Type I": (models.TypeI(n1=4), (0.4, 0.6, 1, 1.6, 2.5)),
        "Enhanced Type II": (models.EnhancedTypeII(n1=4), (6, 10, 16, 25, 40)),
    }
    for axes, (name, (model, budgets)) in zip(figure.subplots(1, 2), books.items(), strict=True):
        earlier, later = Scenario(trace=h, subbands=NR_SUBBANDS, quantizer=model, delay=4).split()
        periodic, gains = PeriodicSgcs(later, 0, solvers.NR_PERIODS), []
        for budget in budgets:
            policy = solvers.when_better(earlier, budget).policy
            source = draws.generator(0, draws.Purpose.EVALUATION)
            gains.append(periodic.gain(simulate(policy, later, source)))
            print(gain_in_words(name, gains[-1], 1e-3, solvers.NR_PERIODS), flush=True)
        axes.plot([x.rate for x in gains], [x.sgcs for x in gains], "o-", label="when better")
        rates, sgcs = np.array(periodic.curve())
        shown = rates > 0.7 * budgets[0]
        axes.plot(rates[shown], sgcs[shown], "s-", label="periodic, on NR's periods")
        axes.set(title=name, xlabel="feedback, kbit/s", ylabel="SGCS", xscale="log")
        plots.plain_ticks(axes.xaxis)
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    return figure


if __name__ == "__main__":
    for name, draw in ("codebooks", codebooks), ("event_rules", event_rules), ("subbands", savings):
        storage.write_bytes(Path(sys.argv[1], f"{name}.png"), plots.image(draw()))
