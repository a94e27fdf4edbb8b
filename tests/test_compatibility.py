"""What releases promise: each env id keeps its dynamics, and what was stored keeps opening.

Never regenerate ``samples/``. New dynamics get a new id, and a new format gets a new sample.
``python tests/test_compatibility.py NAME`` pins the ids that have no trajectory yet, in a new
file ``samples/expected-NAME.json``.
"""

import json
import shutil
import sys
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import fb_gym
from fb_gym import storage
from fb_gym.scorecards.curves import read_runs
from fb_gym.training import DQNRecipe, PPORecipe, train
from fb_gym.training.runs import load_run

SAMPLES = Path(__file__).parent / "samples"
TRACE = np.exp(1j * np.arange(30 * 3 * 3).reshape(30, 3, 3) ** 1.5 / 50) + 0.5
CASES = {
    "default": ("FeedbackControl-v0", {}),
    "clarke": ("FeedbackControl-v0", {"fading": "clarke"}),
    "block rvq": ("FeedbackControl-v0", {"fading": "block", "quantizer": "rvq", "antennas": 3}),
    "trace": ("FeedbackControl-v0", {"trace": TRACE}),
    "real link": (
        "FeedbackControlMultiLink-v0",
        {"coding": "predictive", "delay": 1, "loss": 0.3, "overhead_bits": 4, "pilot_snr_db": 10},
    ),
    "two links": ("FeedbackControlMultiLink-v0", {}),
    "capped": ("FeedbackControlMultiLink-v0", {"distances": (1, 1.2, 2), "slot_bits": 30}),
    "matrices": ("FeedbackControlMultiLink-v0", {"receive_antennas": 2, "antennas": 5}),
}
_NAMED = {name for name, _ in CASES.values()}
CASES |= {i: (i, {}) for i in gym.registry if i.startswith("Feedback") and i not in _NAMED}
POLICIES = sorted([*SAMPLES.glob("run-*"), *SAMPLES.glob("solution-*")])
LOGS = sorted(SAMPLES.glob("log-*/*.npz"))
GAINS, ERRORS = (x.reshape(-1, 1) for x in np.meshgrid([0.7, 2, 4, 9], np.geomspace(0.002, 0.9, 8)))


def action(slot, shape, choices=16):
    indices = (7 * slot + 5 * np.arange(np.prod(shape, dtype=int))) % choices
    return (indices * (slot % 3 > 0)).reshape(shape)


def trajectory(case):
    name, settings = CASES[case]
    env = gym.make(name, **settings)
    values = [env.reset(seed=1)[0]]
    choices = len(env.unwrapped.scenario.bits)
    for slot in range(6):
        observation, reward, *_, info = env.step(action(slot, env.action_space.shape, choices))
        values += [observation, reward, info["bits"], info["leakage"]]
    values += [env.reset()[0], gym.make_vec(name, 2, **settings).reset(seed=1)[0][1]]
    return np.hstack(values).tolist()


def network_trajectory(beam):
    env = fb_gym.parallel_env(
        beam=beam, reward="throughput", direct_bits=6 if beam == "steered" else None
    )
    env.reset(seed=1)
    steps = [
        env.step(dict(zip(env.agents, action(slot, (3, 2)), strict=True))) for slot in range(6)
    ]
    return [reward for step in steps for reward in step[1].values()]


def decisions(folder):
    policy = fb_gym.load_policy(folder)
    record = json.loads(next(folder.glob("*.json")).read_text())
    links = len(record["scenario"]["distances"])
    states = [np.hstack([np.roll(x, 5 * n) for n in range(links)]) for x in (GAINS, ERRORS)]
    return np.ravel([policy(*states) for _ in range(2)]).tolist()


def pinned():
    files = [json.loads(path.read_text()) for path in SAMPLES.glob("expected*.json")]
    return {case: values for file in files for case, values in file.items()}


@pytest.fixture(scope="module")
def expected():
    return pinned()


@pytest.mark.filterwarnings("ignore:.*trace")  # TRACE is a formula, and is no likely channel
@pytest.mark.parametrize("case", CASES)
def test_each_id_keeps_its_trajectory(case, expected):
    assert trajectory(case) == pytest.approx(expected[case], rel=1e-5)


@pytest.mark.parametrize("beam", ["random", "steered"])
def test_the_network_keeps_its_trajectory(beam, expected):
    assert network_trajectory(beam) == pytest.approx(expected[beam], rel=1e-6)


def test_every_id_and_every_format_has_a_sample(expected):
    assert set(CASES) <= set(expected), "pin new ids with: python tests/test_compatibility.py NAME"
    assert {case for case in expected if case.startswith("Feedback")} <= set(gym.registry)
    records = [json.loads(path.read_text()) for path in SAMPLES.glob("*/**/*.json")]
    records += [json.loads(storage.read_arrays(path)["record"].tobytes()) for path in LOGS]
    for kind, version in storage.FORMAT_VERSIONS.items():
        found = {r["format_version"] for r in records if r["format"] == f"fb-gym {kind}"}
        assert found == set(range(1, version + 1)), kind


def test_every_record_opens():
    for path in SAMPLES.glob("*/**/*.json"):
        assert storage.read_record(path, json.loads(path.read_text())["format"].split()[1])


@pytest.mark.parametrize("path", LOGS, ids=lambda path: f"{path.parent.name} {path.stem}")
def test_a_stored_log_opens_and_its_env_repeats_its_first_episode(path):
    log = fb_gym.offline.load(path)
    env = log.make_env()
    assert env.reset(seed=log.seed)[0] == pytest.approx(log.observations[0, 0], rel=1e-5)
    assert [env.step(each)[1] for each in log.actions[0]] == pytest.approx(log.rewards[0], rel=1e-5)
    assert (log.propensities == len(log.scenario.bits) ** -log.scenario.links).all()


@pytest.mark.parametrize("folder", POLICIES, ids=lambda folder: folder.name)
def test_a_stored_policy_decides_as_it_did(folder, expected):
    assert decisions(folder) == expected[folder.name]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("run-v1-ppo", PPORecipe), ("run-v1-dqn", DQNRecipe), ("run-v1-coded", PPORecipe)],
)
def test_a_stored_run_resumes(name, kind, tmp_path):
    folder = shutil.copytree(SAMPLES / name, tmp_path / name)
    record = load_run(folder).record
    assert not record.finished
    scenario = fb_gym.Scenario(**record.scenario)
    assert train(
        kind(**record.recipe), scenario, folder, resume=True, progress=False
    ).record.finished


@pytest.mark.parametrize("name", ["PPO", "DQN"])
def test_a_stored_checkpoint_still_loads_in_sb3(name):
    import stable_baselines3

    folder = SAMPLES / f"run-v1-{name.lower()}"
    model, agent = (
        getattr(stable_baselines3, name).load(folder / "checkpoint.zip"),
        load_run(folder).policy,
    )
    features = np.random.default_rng(0).normal(size=(50, agent.features.size)).astype(np.float32)
    features[:, 2] = np.resize([-6, 6], 50)
    actions = model.predict(features, deterministic=True)[0]
    assert np.array_equal(np.r_[0, agent.sizes][actions], agent.decide(features))


@pytest.mark.parametrize("name", ["FeedbackControl", "FeedbackControlMultiLink"])
def test_a_stored_env_spec_still_makes_its_env(name):
    spec = gym.envs.registration.EnvSpec(
        f"{name}-v0",
        f"fb_gym.envs.scalar:{name}Env",
        vector_entry_point=f"fb_gym.envs.vector:{name}VectorEnv",
        kwargs={"doppler": 0.02},
    )
    first = gym.make(spec).reset(seed=0)[0]
    assert np.array_equal(gym.make_vec(spec, 2).reset(seed=0)[0][0], first)


def test_a_stored_sweep_needs_no_job_again(command):
    shutil.copytree(SAMPLES / "sweep-v1", "sweep")
    Path("sample_learner.py").write_text("def train(scenario, seed):\n    raise RuntimeError\n")
    record, _ = command("sweep --algorithms sample_learner:train --seeds 2 --out sweep --json")
    stored = storage.read_record(SAMPLES / "sweep-v1" / "sweep.json", "sweep")
    assert record["summary"][0]["gaps"] == stored["summary"][0]["gaps"]


@pytest.mark.tolerates("unfinished")
def test_a_card_that_was_killed_opens_with_its_reports_and_counted_steps(tmp_path):
    card = fb_gym.scorecard(SAMPLES / "scorecard-v2-killed", out=tmp_path, progress=False)
    assert [(run.steps, len(run.points), run.unfinished) for run in card.runs] == [
        (384, 2, False),
        (384, 1, True),  # its last 64 steps came after its report, and only a counter has them
        (0, 0, True),
    ]
    card.save(tmp_path / "mine.json")
    assert read_runs(tmp_path / "mine.json") == list(card.runs)


@pytest.mark.parametrize(
    ("then", "now", "name"),
    [
        ("comparisons.comparison", "comparisons.comparison", "Comparison"),
        ("sweeps.summary", "sweeps.summary", "Sweep"),
        ("scorecard.card", "scorecards.card", "Card"),
        ("scorecard.tasks", "scorecards.tasks", "Task"),
    ],
)
def test_a_class_still_imports_from_where_the_reference_had_it(then, now, name):
    earlier, today = import_module(f"fb_gym.studies.{then}"), import_module(f"fb_gym.{now}")
    assert getattr(earlier, name) is getattr(today, name)


if __name__ == "__main__":
    new = {case: trajectory(case) for case in CASES if case not in pinned()}
    new |= {each.name: decisions(each) for each in POLICIES if each.name not in pinned()}
    lines = [f' "{name}": {json.dumps(values)}' for name, values in new.items()]
    with (SAMPLES / f"expected-{sys.argv[1]}.json").open("x") as sample:
        sample.write("{\n" + ",\n".join(lines) + "\n}\n")
