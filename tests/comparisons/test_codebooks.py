"""What an engineer takes from ``compare`` and ``solve``: SGCS against rate, and rules to build."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from fb_gym import Scenario, clean_trace, compare, evaluate, load_policy, models, solvers
from fb_gym.comparisons import variants
from fb_gym.comparisons.savings import Saving
from fb_gym.presentation import rules
from fb_gym.solvers.budgets import Mixture
from fb_gym.solvers.rules.thresholds import ThresholdPolicy

TYPE_I = (
    "--trace h.npy --axes time,stream,antenna --subbands 4 --quantizer type-i(n1=4) --slot-ms 0.5"
)


@pytest.fixture
def few_links(monkeypatch):
    monkeypatch.setattr(variants, "CODINGS", ())
    monkeypatch.setattr(variants, "_TIMED_RULES", ("threshold", "periodic"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "key"), [("--delay 4", "when-better"), ("--nr-periods", "when-better/delay")]
)
def test_a_comparison_under_type_i_closes_with_a_saving_both_ways(
    command, nr_trace, few_links, flags, key
):
    np.save("h.npy", nr_trace(600, 6, 4))
    record, _ = command(f"compare {TYPE_I} {flags} --steps 0 --json --out o")
    closing, gain = record["savings"]["closing"], record["by_sgcs"]
    assert (closing["key"], closing["shown"], gain["key"]) == (key, True, key)
    row = next(row for row in record["policies"] if row["key"] == key)
    assert (gain["sgcs"], gain["rate"]) == pytest.approx((row["sgcs"], row["rate"]))
    assert gain["bits_saved"] > 0.3 and gain["sgcs_gain_interval"][0] > 0
    for figure in f"{gain['bits_saved']:.0%}", f"{gain['sgcs_gain']:.4f}", f"{2 * row['rate']:.3g}":
        assert figure in record["captions"][-1]
    rule = next(x for x in json.loads(Path("o/rules.json").read_text())["rules"] if x["key"] == key)
    assert any(f"{rule['margin'][0]:.4g}" in line for line in record["captions"])
    assert Path("o/sgcs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("subbands", [1, 4])
def test_every_row_is_for_the_same_band(paths, few_baselines, few_links, monkeypatch, subbands):
    """On copies of one stream, deciding alone or together is the same, but for the reports."""
    monkeypatch.setattr(variants, "_TIMED_RULES", ("periodic",))
    h = paths(300, 4, antennas=2, doppler=0.02)[:, :, None].repeat(4, axis=2)
    h *= np.exp(1j * np.arange(4))[:, None]
    trace = clean_trace(h, axes="time,stream,subcarrier,antenna")
    sizes = (0, 8 * subbands)
    result = compare(trace=trace, subbands=subbands, bits=sizes, delay=int(subbands == 1), steps=0)
    own = result["periodic"].evaluation
    other = result["periodic/whole-band" if subbands == 1 else "periodic/ideal"].evaluation
    for name in "cost", "leakage", "rate", "rates", "sgcs", "cost_interval":
        assert getattr(other, name) == pytest.approx(getattr(own, name), rel=0.05), name
    assert other.reports == pytest.approx(subbands * own.reports, rel=0.05)


def built_from(rule, g, delta):
    """A decision from the fields of rules.json, as the manual describes them."""
    if rule["kind"] == "mixture":
        second = g * 104_729 % 1 < rule["share"]
        return np.where(second, *(built_from(rule[x], g, delta) for x in ("second", "first")))
    if rule["kind"] == "threshold":
        return rule["bits"][0] * (g * delta > rule["level"][0])
    cell = np.digitize(g, rule["gain_edges"]), np.digitize(delta, rule["error_edges"])
    return np.array(rule["tables"][0])[cell]


@pytest.mark.parametrize(("method", "subbands"), [("threshold", 1), ("policy-iteration", 2)])
def test_a_saved_rule_decides_on_the_recordings_own_values(command, paths, method, subbands):
    h = paths(200, 4, antennas=2, doppler=0.03) * np.array([3e-4, 1e-4, 50, 70])[:, None]
    np.save("h.npy", h)
    out, _ = command(f"solve --trace h.npy --subbands {subbands} --method {method} --out o")
    stored = json.loads(Path("o/rules.json").read_text())
    (rule,), scales = stored["rules"], stored["gain_scales"][str(subbands)]
    g = (abs(h) ** 2).reshape(200, -1, 2 * subbands).sum(axis=2) * scales
    channels = Scenario(trace=h, subbands=subbands).trace.channels
    assert g == pytest.approx((abs(channels) ** 2).reshape(*g.shape, -1).sum(axis=2))
    g, delta = g.reshape(-1, 1), np.random.default_rng(0).random((g.size, 1)) ** 3
    decided = load_policy("o")(g, delta)
    assert np.array_equal(built_from(rule, g, delta), decided) and 0.1 < (decided > 0).mean() < 0.9
    assert rule["text"] in out and f"{max(scales):.4g}" in out


def test_a_mixture_is_saved_whole(tmp_path):
    first, second = (ThresholdPolicy(np.array([size]), np.array([0.1])) for size in (8, 12))
    mixture, link = Mixture(first, second, 0.25), Scenario()
    path = rules.write_rules(tmp_path, link, [({}, mixture, link), ({}, print, link)])
    (rule,) = json.loads(path.read_text())["rules"]
    g, delta = np.random.default_rng(0).random((2, 200, 1))
    assert np.array_equal(built_from(rule, g, delta), mixture(g, delta))


def test_a_stored_rule_on_codewords_opens_and_is_scored():
    policy = load_policy(Path(__file__).parents[1] / "samples" / "rules-v1")
    result = evaluate(policy, Scenario(quantizer="802.11", doppler=0.05), channels=64, slots=300)
    assert (policy.bits.tolist(), result.cost) == ([18], pytest.approx(0.257, rel=0.03))


@pytest.mark.slow
def test_the_frontier_has_sgcs_and_keeps_to_the_allowed_periods(command, nr_trace, monkeypatch):
    monkeypatch.setattr(solvers.tradeoff, "contenders", lambda *_: {})
    np.save("h.npy", h := nr_trace(600, 4, 4))
    command(f"solve {TYPE_I} --method when-better --nr-periods --frontier --out o")
    with Path("o/frontier.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["policy"] for row in rows} == {"best known", "periodic", "when better"}
    link = Scenario(trace=h, subbands=4, quantizer=models.TypeI(4)).split()[0]
    for row in rows:
        assert float(row["kbit_per_second"]) == pytest.approx(2 * float(row["rate"]))
        if row["policy"] == "periodic":
            held = solvers.periodic(link, float(row["budget"]), periods=solvers.NR_PERIODS)
            assert float(row["sgcs"]) == pytest.approx(evaluate(held.policy, link).sgcs, abs=1e-3)
            assert float(row["rate"]) <= link.bits[1] / 4 * 1.01
    first = next(row for row in rows if row["policy"] == "when better")
    rate, needed = float(first["rate"]), float(first["periodic_rate"])
    assert float(first["bits_saved"]) == pytest.approx(1 - rate / needed)
    assert float(first["sgcs_gain"]) > 0
    assert Path("o/sgcs.png").exists()


@pytest.mark.slow
def test_the_best_policy_on_a_codebook_is_still_one_of_gain_and_error(command):
    command("solve --method best --quantizer 802.11 --doppler 0.05 --bits 0 18 --out o")
    assert load_policy("o")(np.array([[4.0]]), np.array([[0.9]])).tolist() == [[18]]


@pytest.mark.parametrize(
    ("share", "spread", "words"),
    [
        (0.1, 0.01, "10.0% ±0.9 less"),
        (-0.472, 0.02, "47.2% ±2.9 more"),
        (0.1, 0.4, "10.0% less (from 34.3% more to 39.7% less)"),
    ],
)
def test_a_step_in_cost_never_has_a_negative_saving(share, spread, words):
    assert Saving(share, spread, 8).in_words() == words
