import csv
from pathlib import Path

import pytest


@pytest.mark.slow
def test_quick_mode_writes_every_figure_and_measures_the_headline_claims(command):
    record, _ = command("reproduce --quick --json --out paper")
    for name in ("policy_a", "policy_b", "throughput_snr", "throughput_rate", "high_mobility"):
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"paper/{name}.csv").stat().st_size > 1000

    holds = {claim["claimed"]: claim["holds"] for claim in record["claims"]}
    assert all(
        holds[key] for key in ("as in Theorem 1", "several", "about 3 times", "about 2 bit/s/Hz")
    )
    assert holds["at most log2(1 + SNR x interference)"]
    assert not holds["controlled is better"]

    with open("paper/throughput_snr.csv") as file:
        rows = list(csv.DictReader(file))
    ours = [row for row in rows if (row["doppler"], row["snr_db"]) == ("0.002", "30.0")][-1]
    assert ours["scheme"] == "predictive coding (ours)"
    assert float(ours["throughput"]) > 8.6 and float(ours["total_rate"]) < 16.5
    for row in [row for row in rows if row["scheme"] == "controlled"]:
        assert int(row["signalling"]) == 4
        assert float(row["total_rate"]) == float(row["rate"]) + int(row["signalling"])
        assert (
            float(row["throughput_low"]) < float(row["throughput"]) < float(row["throughput_high"])
        )
