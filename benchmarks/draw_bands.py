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
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.feedback.quantizers.running import unit
from fb_gym.presentation import plots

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


if __name__ == "__main__":
    for name, draw in ("codebooks", codebooks), ("subbands", savings):
        storage.write_bytes(Path(sys.argv[1], f"{name}.png"), plots.image(draw()))
