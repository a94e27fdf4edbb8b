"""``fb-gym throughput`` and ``fb_gym.compare_throughput``."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.image import imread

from fb_gym import Airtime, Scenario, compare_throughput, evaluate_throughput


@pytest.mark.slow
def test_the_command_finds_the_reference_rules_from_an_engineers_units(command):
    units = "--slot-ms 0.5 --sounding-us 150 --feedback-mbps 0.8 --bandwidth-mhz 20"
    record, _ = command(f"throughput --downlink --bits 0 30 {units} --json")
    assert record["airtime"] == {"sounding": 0.3, "bits": 400}
    periodic, alone, together, perfect = rows = record["policies"]
    assert (periodic["bits"], periodic["period"]) in [(30, 7), (30, 8)]  # they all but tie
    assert [row["net"] for row in rows[:3]] == pytest.approx([4.88, 4.71, 4.91], rel=0.005)
    assert (alone["gain"], together["gain"]) == pytest.approx((-0.036, 0.006), abs=0.002)
    assert (alone["level"], together["level"]) == pytest.approx((0.07, 0.05), rel=0.3)
    assert 0 < together["gain_interval"][0] < together["gain_interval"][1] < 0.01
    assert (perfect["net_mbps"], perfect["airtime"]) == (pytest.approx(20 * perfect["net"]), 0)
    assert record["captions"][-1] == record["verdict"]

    curve = dict(zip(record["curve"]["periods"], record["curve"]["net"], strict=True))
    assert max(curve.values()) == curve[periodic["period"]] == pytest.approx(periodic["net"])
    # In every slot, the reports take 0.3 + 90/400 of the time and leave next to no error.
    assert curve[1] == pytest.approx(0.475 * perfect["net"], rel=0.02)

    folder = Path(record["files"]["report"]).parent
    stored = json.loads((folder / "throughput.json").read_text("utf-8"))
    assert stored | {"files": record["files"]} == record
    assert imread(record["files"]["picture"]).std() > 0.05
    page = (folder / "report.html").read_text("utf-8")
    assert all(text in page for text in (record["verdict"], "data:image/png", "net Mbit/s"))
    assert len((folder / "table.csv").read_text("utf-8").splitlines()) == 5
    assert "not empty" in command("throughput --out", str(folder), status=2)[1]


@pytest.mark.slow
def test_without_a_sounding_users_gain_by_choosing_their_own_moments():
    result = compare_throughput(airtime=Airtime(bits=400), bits=(0, 30))
    assert result["periodic"].period == 5
    assert [row.net for row in result][:3] == pytest.approx([5.14, 5.21, 5.16], rel=0.005)
    assert result["alone"].gain == pytest.approx(0.013, abs=0.002)

    # Each kind of outcome gets a verdict of its own.
    def opening(gain, half):
        gains = {"gain": gain, "gain_interval": (gain - half, gain + half)}
        rows = [replace(row, **gains) for row in result]
        return replace(result, rows=rows).verdict().partition(":")[0]

    outcomes = (0.03, 0.001), (0.005, 0.001), (-0.01, 0.001), (0.005, 0.02)
    assert len({opening(*each) for each in outcomes}) == 4
    assert opening(0.0005, 0.001) == opening(-0.01, 0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "link"),
    [
        ({"users": 2, "downlink": True, "beam": "mmse"}, {"receive_antennas": 2, "delay": 1}),
        (
            {"users": 3, "downlink": False, "beam": "steered"},
            {"distances": (1, 2), "doppler": 0.03},
        ),
    ],
)
def test_each_rule_has_its_figure_and_no_neighbour_beats_it(network, link):
    network |= {"snr_db": 15, "airtime": Airtime(0.1, 1000)}
    result = compare_throughput(Scenario(**link), **network)
    assert max(result.scenario.bits) == 2 * max(Scenario(**link).bits)

    def scored(policy):
        return evaluate_throughput(policy, result.scenario, 7, networks=2048, slots=160, **network)

    for row in result:
        own = scored(row.policy)
        assert own.net == pytest.approx(row.net, abs=own.net_interval[1] - own.net_interval[0])
        name = "period" if row.period else "level"
        for factor in (0.5, 2) if row.bits else ():
            moved = {name: factor * getattr(row.policy, name)}
            assert scored(replace(row.policy, **moved)).net < own.net


@pytest.mark.slow
def test_where_no_report_pays_every_rule_is_silent():
    result = compare_throughput(fading="block", airtime=Airtime(3, 10), users=2, bits=(0, 8))
    assert [(row.bits, row.airtime, row.gain) for row in result][:3] == [(0, 0, 0)] * 3


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--sounding-us 100", "--slot-ms"),
        ("--feedback-mbps 6 --airtime-bits 400 --slot-ms 1", "--airtime-bits"),
        ("--feedback-mbps 0 --slot-ms 1", "--feedback-mbps"),
        ("--sounding -1", "sounding"),
        ("--bandwidth-mhz 0", "--bandwidth-mhz"),
        ("--receive-antennas 2", "users"),
        ("--beam zf", "beam"),
        ("--snr-db nan", "snr_db"),
        ("--doppler 0", "doppler"),
        ("--bits 0", "bits"),
        ("--networks 1", "networks"),
        ("--scenario unequal", "distances"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(command, flags, named):
    assert named in command(f"throughput {flags}", status=2)[1]
    assert not Path("results").exists()


def test_a_bit_price_is_refused():
    with pytest.raises(ValueError, match="bit_price"):
        compare_throughput(bit_price=0.1)
