import json
import shutil
import signal

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fb_gym import Scenario, load_policy
from fb_gym.training import DQNRecipe, PPORecipe, session, train
from fb_gym.training.recipes import SB3A2CRecipe, SB3DQNRecipe
from fb_gym.training.runs import load_run
from fb_gym.training.stock.learner import StockLearner
from fb_gym.training.structured import probing

RECIPE = DQNRecipe(steps=8000, history=1)
STATES = "np.geomspace(0.5, 12, 200)[:, None], np.geomspace(1, 1e-3, 200)[:, None]"


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(session, "CURVE_POINTS", 3)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return train(RECIPE, Scenario(), tmp_path_factory.mktemp("run"), progress=False)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_run_gives_the_same_actions_in_a_new_process_without_torch(original, python):
    code = f"""
import sys, numpy as np, fb_gym
print(fb_gym.load_policy(sys.argv[1])({STATES}).ravel().tolist(), "torch" in sys.modules)
"""
    original.policy.reset()
    assert (
        python(code, original.folder) == f"{original.policy(*eval(STATES)).ravel().tolist()} False"
    )


def test_a_recipe_of_numpy_numbers_is_saved(tmp_path):
    recipe = SB3A2CRecipe(steps=np.int64(1024), learning_rate=np.float32(2**-7))
    record = train(recipe, Scenario(), tmp_path, progress=False).record
    assert (record.finished, record.steps_done, record.recipe["learning_rate"]) == (
        True,
        1024,
        2**-7,
    )


def test_a_run_records_its_settings_and_the_gap_as_a_curve(original):
    record = json.loads((original.folder / "run.json").read_text())
    assert (record["format_version"], record["finished"], record["recipe"]["history"]) == (
        1,
        True,
        1,
    )
    assert record["scenario"]["doppler"] == 0.01
    assert record["versions"]["stable-baselines3"]
    events = EventAccumulator(str(original.folder / "tensorboard")).Reload()
    gaps = [event.value for event in events.Scalars("eval/gap_percent")]
    assert len(gaps) > 10
    assert gaps == pytest.approx([100 * point["gap"] for point in record["curve"]], rel=1e-5)
    assert events.Scalars("train/loss")


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", None, "no run at .*no run.json"),
        ("run.json", lambda data: data[:50], "run.json is damaged"),
        ("run.json", lambda data: data.replace(b'"recipe"', b'"r"'), "run.json is damaged"),
        ("run.json", lambda data: data.replace(b'"history": 1', b'"history": 2'), "is damaged"),
        ("weights.npz", None, "weights.npz is damaged"),
        ("weights.npz", lambda data: data[:-200], "weights.npz is damaged"),
        ("weights.npz", lambda data: data[:9000] + b"xx" + data[9002:], "weights.npz is damaged"),
    ],
)
def test_a_damaged_run_is_reported(folder, name, damage, message):
    path = folder / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(ValueError, match=message):
        load_policy(folder)


def test_a_missing_run_and_an_unknown_agent_are_reported(tmp_path):
    with pytest.raises(ValueError, match="no run at"):
        load_policy(tmp_path / "gone")
    with pytest.raises(ValueError, match="did you mean 'ppo'"):
        load_policy("pretrained:pop")


def test_a_run_is_replaced_only_when_asked_and_other_files_stay(folder):
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    with pytest.raises(ValueError, match="not empty"):
        train(RECIPE, Scenario(), folder)
    with pytest.raises(ValueError, match="nothing to decide"):
        train(RECIPE, Scenario(bits=(0,)), folder, overwrite=True)
    with pytest.raises(ValueError, match=r"doppler must be 0\.01 in order to resume"):
        train(RECIPE, Scenario(doppler=0.02), folder, resume=True)
    train(RECIPE, Scenario(), folder, resume=True)
    assert contents(folder) == before
    assert (
        train(RECIPE, Scenario(), folder, seed=7, overwrite=True, progress=False).record.seed == 7
    )
    assert (folder / "notes.txt").read_text() == "mine"


def test_an_unknown_entry_is_kept_unless_it_could_change_the_result(folder):
    record = json.loads((folder / "run.json").read_text())
    before = load_policy(folder)(*eval(STATES))
    (folder / "run.json").write_text(json.dumps(record | {"notes": "best yet", "finished": False}))
    assert np.array_equal(load_policy(folder)(*eval(STATES)), before)
    train(RECIPE, Scenario(), folder, resume=True, progress=False)
    assert json.loads((folder / "run.json").read_text())["notes"] == "best yet"

    (folder / "run.json").write_text(json.dumps(record | {"recipe": record["recipe"] | {"x": 1}}))
    assert np.array_equal(load_policy(folder)(*eval(STATES)), before)
    with pytest.raises(ValueError, match=r"unknown setting in .* 'x'"):
        train(RECIPE, Scenario(), folder, resume=True)
    (folder / "run.json").write_text(json.dumps(record | {"algorithm": "sac"}))
    with pytest.raises(ValueError, match=r"unknown algorithm 'sac'.*upgrade"):
        load_policy(folder)


@pytest.fixture
def ctrl_c():
    """A background job inherits Ctrl-C as ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "learner"),
    [
        (PPORecipe(steps=20_000, envs=64), session.Learner),
        (DQNRecipe(steps=12_000), session.Learner),
        (SB3A2CRecipe(steps=6000), StockLearner),
        (SB3DQNRecipe(steps=6000, envs=256, learning_starts=500), StockLearner),
    ],
)
def test_ctrl_c_leaves_a_usable_run_that_resumes(recipe, learner, tmp_path, monkeypatch, ctrl_c):
    measure = session._Session._measure

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return measure(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(session._Session, "_measure", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(recipe, Scenario(), tmp_path, progress=False)
    stopped = load_run(tmp_path)
    assert not stopped.record.finished
    assert 0 < stopped.record.steps_done < recipe.steps / 2

    monkeypatch.delattr(probing, "measure")  # the scales must be read back
    restored = learner(Scenario(), recipe, 0, checkpoint=tmp_path / "checkpoint.zip")
    np.testing.assert_equal(restored.agent().layers, stopped.policy.layers)
    assert np.array_equal(restored.agent()(*eval(STATES)), stopped.policy(*eval(STATES)))
    assert restored.steps_done == stopped.record.steps_done

    record = train(recipe, Scenario(), tmp_path, resume=True, progress=False).record
    assert record.finished
    assert record.curve[0] == stopped.record.curve[0]
    assert 0.85 * recipe.steps < record.steps_done <= recipe.steps


def test_a_run_names_its_trace_and_loads_when_the_file_has_moved(paths, tmp_path):
    np.save(tmp_path / "capture.npy", paths(64, 2))
    run = train(
        DQNRecipe(steps=3000),
        Scenario(trace=tmp_path / "capture.npy"),
        tmp_path / "run",
        progress=False,
    )
    (tmp_path / "capture.npy").unlink()
    assert run.record.scenario["trace"]["file"].endswith("capture.npy")
    assert np.array_equal(load_policy(run.folder)(*eval(STATES)), run.policy(*eval(STATES)))
