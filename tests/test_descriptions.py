import json
import shutil
from pathlib import Path

import pytest

from fb_gym import SUITE, Scenario, load_policy
from fb_gym.descriptions import describe, differences, read_description

SAMPLES = Path(__file__).parent / "samples"


def edited(name, folder, edit):
    shutil.copytree(SAMPLES / name, folder)
    path = next(Path(folder).glob("*.json"))
    record = json.loads(path.read_text())
    edit(record)
    path.write_text(json.dumps(record))
    return folder


def test_a_later_field_is_written_only_where_it_is_set():
    stored = json.loads((SAMPLES / "comparison-v1" / "comparison.json").read_text())["scenario"]
    assert list(describe(Scenario())) == list(stored)
    assert differences(describe(Scenario()), describe(Scenario(delay=2))) == ["delay"]
    for scenario in SUITE.values():
        assert Scenario(**read_description(describe(scenario))) == scenario


@pytest.mark.parametrize("name", ["run-v1-ppo", "solution-v1-optimum"])
def test_an_absent_field_takes_its_default_and_idle_keys_do_no_harm(name, tmp_path):
    def edit(record):
        del record["scenario"]["slot_bits"], record["scenario"]["path_loss_exponent"]
        record["scenario"]["jamming"], record["comment"] = None, "kept for the paper"

    assert callable(load_policy(edited(name, tmp_path / name, edit)))


def test_an_unknown_setting_that_is_on_is_named_and_not_simulated(command, warns):
    edited("run-v1-ppo", "run", lambda record: record["scenario"].update(jamming=0.5))
    with warns("newer-format", "jamming"):
        load_policy("run")
    said = command("compare run", status=2)[1]
    assert "jamming=0.5" in said and "damaged" not in said
