import numpy as np

from fb_gym.studies.comparisons import report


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
