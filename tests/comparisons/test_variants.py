import re

import numpy as np
import pytest

from fb_gym import Scenario, compare, evaluate
from fb_gym.comparisons import baselines, report, variants
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.rows import scored_rows
from fb_gym.solvers.rules.schedules import Schedule


@pytest.mark.slow
def test_a_trace_is_compared_under_each_coding_and_with_a_delay(command, paths, monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    np.save("smooth.npy", paths(900, 8, fading="clarke", doppler=0.02))
    record, _ = command("compare --trace smooth.npy --steps 0 --json")
    rows = {row["name"]: row for row in record["policies"]}
    plain, differential, predictive = (
        rows["threshold" + suffix]
        for suffix in ("", ", differential coding", ", predictive coding")
    )
    assert 0 < plain["saving"] < differential["saving"] < predictive["saving"] - 0.15
    assert 0.014 <= predictive["variant"]["settings"]["predictor_doppler"] <= 0.025
    late, periodic = (rows[f"{name}, one slot of delay"] for name in ("threshold", "periodic"))
    assert late["cost"] > 1.2 * plain["cost"]
    assert np.isclose(late["saving"], 1 - late["cost"] / periodic["cost"])
    assert "," not in record["yardstick"]["source"] + record["policies"][0]["name"]
    assert any(line.startswith("With one slot of delay: ") for line in record["captions"])
    coded = rows["periodic, differential coding"]
    assert differential["timing_saving"] == pytest.approx(1 - differential["cost"] / coded["cost"])
    assert coded["saving"] == pytest.approx(1 - coded["cost"] / rows["periodic"]["cost"])
    line = next(line for line in record["captions"] if line.startswith("With differential"))
    assert f"{coded['cost']:#.4g}, which is {coded['saving']:.1%}" in line
    assert record["savings"]["ideal"] is None


def test_a_codebooks_gain_is_not_taken_for_the_codings(paths, monkeypatch, few_baselines):
    monkeypatch.setattr(variants, "CODINGS", ("differential",))
    monkeypatch.setattr(variants, "_TIMED_RULES", ("periodic",))
    result = compare(trace=paths(200, 4, antennas=3), quantizer="802.11", steps=0, channels=4)
    own, ideal, coded, timed = (
        result[name].cost
        for name in (
            "periodic",
            "periodic, sphere-cap quantizer",
            "periodic, differential coding",
            "threshold, differential coding",
        )
    )
    line = next(line for line in result.record()["captions"] if "With differential" in line)
    shares = [1 - timed / own, 1 - ideal / own, 1 - coded / ideal, 1 - timed / coded]
    steps = re.findall(r"which is ([\d.]+)%(?: ±[\d.]+)? (less|more)", line)
    shown = [float(re.search(r"(-?[\d.]+)%", line)[1])]
    shown += [float(figure) * (1 if way == "less" else -1) for figure, way in steps]
    assert shown == pytest.approx([100 * share for share in shares], abs=0.06)


def test_a_schedule_that_keeps_the_budget_is_not_flagged_for_a_short_recording(paths):
    link = Scenario(trace=paths(96, 4))  # it holds 8 reports at a period of 12.5, and not 7.68
    entrants = [
        Candidate(f"every {period}", "baseline", Schedule(np.array([24]), np.array([period])))
        for period in (12.5, 6)
    ]
    flagged = evaluate(entrants[0].policy, link, budget=1.92)
    kept, overspent = scored_rows(entrants, link, 1.92, 0)
    assert (flagged.rate, flagged.feasible) == (pytest.approx(2), False)
    assert (kept.overspent, overspent.overspent) == (False, True)


@pytest.mark.slow
def test_a_band_closes_with_its_whole_reports_and_has_the_ideal_beside_them(
    command, paths, monkeypatch
):
    """It is the same two links, whichever of them the command is asked for."""
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    monkeypatch.setattr(variants, "CODINGS", ())
    monkeypatch.setattr(baselines, "contenders", lambda *_: {})
    np.save("band.npy", paths(400, 16, antennas=3).reshape(400, 2, 8, 3))
    line = "compare --trace band.npy --axes time,stream,subcarrier,antenna --steps 0 --json"
    apart, whole = command(line)[0], command(line, "--subbands", 8)[0]
    assert apart["savings"]["closing"]["policy"].endswith(", whole band with delay")
    assert whole["savings"]["closing"]["policy"].endswith(", one slot of delay")
    assert whole["savings"]["ideal"]["policy"].endswith(", ideal")
    closing = [record["savings"]["closing"]["saving"] for record in (apart, whole)]
    assert closing[0] == pytest.approx(closing[1], abs=1e-9)
    for record in (apart, whole):
        built, ideal = (record["savings"][name]["saving"] for name in ("closing", "ideal"))
        assert built == pytest.approx(0.055, abs=0.002)
        assert ideal > 0.12
        first, second = re.findall(r"(-?[\d.]+)%", record["captions"][-1])[:2]
        assert (float(first), float(second)) == pytest.approx((100 * built, 100 * ideal), abs=0.06)
        assert "of 8 subbands, with one slot of delay. In the ideal case" in record["captions"][-1]
