"""MMSE beams, the downlink, airtime, and a policy for each user."""

import math

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from scipy import special

import fb_gym
from fb_gym import Actor, Airtime, Scenario, collisions, evaluate_throughput, rivals
from fb_gym.channel import draws
from fb_gym.evaluation.throughput import throughputs
from fb_gym.solvers.rules.schedules import Schedule

AIRTIME = Airtime(sounding=0.3, bits=400)
DOWNLINK = {"users": 3, "snr_db": 20, "beam": "mmse", "downlink": True}
FEW = {"networks": 16, "slots": 140}
TABLE = [
    (True, 4, 1, 10, {"steered": (1.503, 1.442), "mmse": (2.037, 1.978)}),
    (True, 2, 2, 20, {"steered": (9.42, 8.37), "mmse": (9.52, 8.52)}),
    (False, 3, 1, 0, {"steered": (1.438, 1.414), "mmse": (1.679, 1.659)}),
    (False, 2, 2, 20, {"steered": (11.28, 9.55), "mmse": (11.34, 9.64)}),
]


def every(period, bits=30):
    return Schedule(np.array([bits]), np.array([period]))


def above(level, bits=30):
    return lambda g, delta: bits * (g * delta > level)


@pytest.mark.slow
@pytest.mark.parametrize(("downlink", "users", "rows", "snr_db", "expected"), TABLE)
def test_perfect_csi_has_the_reference_throughput(downlink, users, rows, snr_db, expected):
    scenario = Scenario(fading="block", receive_antennas=rows)
    for beam, (perfect, _) in expected.items():
        options = {"users": users, "snr_db": snr_db, "beam": beam, "downlink": downlink}
        result = evaluate_throughput(rivals.PerfectCSIT(), scenario, slots=400, **options)
        assert result.throughput == pytest.approx(perfect, rel=0.01)
        assert (result.net, result.airtime) == (pytest.approx(result.throughput), 0)


@pytest.mark.slow
@pytest.mark.parametrize(("downlink", "users", "rows", "snr_db", "expected"), TABLE)
def test_a_rule_has_the_reference_throughput(downlink, users, rows, snr_db, expected):
    rule = above(0.08, 24) if rows == 1 else above(0.12, 40)
    for beam, (_, figure) in expected.items():
        options = {"users": users, "snr_db": snr_db, "beam": beam, "downlink": downlink}
        scenario = Scenario(receive_antennas=rows)
        result = evaluate_throughput(rule, scenario, networks=16_384, slots=40, **options)
        assert result.throughput == pytest.approx(figure, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sounding", "policy", "net"),
    [(0, every(5), 5.14), (0.3, every(7), 4.88), (0, above(0.025), 5.21), (0.3, above(0.07), 4.71)],
)
def test_net_throughput_is_the_reference(sounding, policy, net):
    options = DOWNLINK | {"airtime": Airtime(sounding, 400), "networks": 8192, "slots": 105}
    assert evaluate_throughput(policy, Scenario(), **options).net == pytest.approx(net, rel=0.01)


@pytest.mark.parametrize("distance", [1, 2])
def test_zero_forcing_on_a_full_downlink_has_its_closed_form(distance):
    options = {"users": 4, "beam": "steered", "downlink": True, "slots": 200}
    scenario = Scenario(fading="block", distances=(distance,))
    result = evaluate_throughput(rivals.PerfectCSIT(), scenario, snr_db=10, **options)
    inverse = 4 * distance**3 / 10
    expected = math.exp(inverse) * special.exp1(inverse) / math.log(2)
    assert result.throughput == pytest.approx(expected, abs=np.ptp(result.throughput_interval))


def test_path_loss_on_a_downlink_is_a_lower_snr():
    perfect = rivals.PerfectCSIT()
    near = evaluate_throughput(perfect, Scenario(), **DOWNLINK | {"snr_db": -10}, **FEW)
    far = evaluate_throughput(perfect, Scenario(distances=(10,)), **DOWNLINK, **FEW)
    assert far.throughput == pytest.approx(near.throughput)


def test_each_snr_gets_mmse_beams_of_its_own():
    def run(snrs):
        source, link = draws.generator(0, draws.Purpose.EVALUATION), Scenario(distances=(1, 2))
        results = throughputs(every(7), link, snrs, source, 8, 50, beam="mmse")
        return [(each.throughput, each.interference) for each in results]

    assert np.allclose(run([0, 25]), run([0]) + run([25]))


@pytest.mark.parametrize(("downlink", "links"), [(True, 1), (False, 2)])
def test_a_sounding_is_shared_and_every_bit_takes_time(downlink, links):
    options = DOWNLINK | FEW | {"downlink": downlink, "airtime": AIRTIME}
    result = evaluate_throughput(every(7), Scenario(overhead_bits=10, loss=0.2), **options)
    assert result.airtime == pytest.approx((0.3 + 3 * links * 40 / 400) / 7, rel=0.003)
    assert result.net == pytest.approx(result.throughput * (1 - result.airtime))
    assert (
        result.net_interval[0] < result.net < result.net_interval[1] < result.throughput_interval[1]
    )


def test_a_sounding_may_outlast_a_slot_but_not_all_the_time(warns):
    options = DOWNLINK | FEW | {"airtime": Airtime(sounding=3.5)}
    result = evaluate_throughput(every(7), Scenario(), **options)
    assert result.net == pytest.approx(result.throughput / 2, rel=0.003)
    with warns("no-airtime-left", "175%"):
        assert evaluate_throughput(every(2), Scenario(), **options).net == 0


def test_each_user_may_have_a_policy_of_its_own():
    silent = Actor(lambda seen, memory, rng: (np.zeros((len(seen), 1), int), memory))
    options = DOWNLINK | {"airtime": AIRTIME, "networks": 64, "slots": 140}
    result = evaluate_throughput([every(7), silent, every(7)], Scenario(), **options)
    assert result.airtime == pytest.approx((0.3 + 60 / 400) / 7, rel=0.003)
    first, second, third = result.net_by_user
    assert min(first, third) > 4 > 1 > second
    assert np.mean(result.net_by_user) == pytest.approx(result.net)
    named = {"receiver_1": silent, "receiver_0": every(7), "receiver_2": every(7)}
    assert evaluate_throughput(named, Scenario(), **options) == result


def test_one_policy_in_several_places_keeps_its_clock():
    shared = evaluate_throughput(every(7), Scenario(), **DOWNLINK, **FEW)
    assert evaluate_throughput([every(7)] * 3, Scenario(), **DOWNLINK, **FEW) == shared


def test_users_with_policies_of_their_own_can_avoid_collisions():
    def at(turn):
        return lambda g, delta, outcome, place: 30 * (place == turn) * np.ones(g.shape, int)

    apart = collisions.evaluate([at(0), at(0), at(0)], Scenario(), **FEW)
    clashing = collisions.evaluate([at(0), at(2), at(0)], Scenario(), **FEW)
    assert apart.leakage < 0.1 < 2 < clashing.leakage


def test_reports_collide_on_a_downlink_too():
    options = DOWNLINK | FEW | {"collisions": True, "networks": 128}
    turns = evaluate_throughput(
        lambda g, d, outcome, place: 30 * (place == 0), Scenario(), **options
    )
    assert (
        evaluate_throughput(every(3), Scenario(), **options).throughput < 1 < 5 < turns.throughput
    )


@pytest.mark.parametrize(
    ("policy", "settings", "options", "message"),
    [
        (every(7), {"receive_antennas": 2}, {"users": 3, "beam": "mmse"}, "users must be at most"),
        (every(7), {}, {"users": 5, "downlink": True}, "users must be at most"),
        (every(7), {"distances": (1, 2)}, {"downlink": True}, "distances"),
        (every(7), {}, {"downlink": "yes"}, "downlink"),
        (every(7), {}, {"airtime": 0.3}, "airtime"),
        (every(7), {}, {"beam": "mmse", "direct_bits": 8, "downlink": True}, "direct_bits"),
        (every(7), {}, {"beam": "mmse", "direct_bits": 8, "airtime": AIRTIME}, "direct_bits"),
        ([every(7)] * 2, {}, {}, "a list of 3"),
        ({"receiver_0": every(7)}, {}, {}, "receiver_2"),
    ],
)
def test_bad_input_is_named(policy, settings, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate_throughput(policy, Scenario(**settings), **options)


@pytest.mark.parametrize(
    "settings", [{"sounding": -1}, {"sounding": math.nan}, {"bits": 0}, {"bits": "400"}]
)
def test_a_bad_airtime_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Airtime(**settings)


def test_the_envs_reward_is_net_of_airtime_and_ties_the_agents():
    env = fb_gym.parallel_env(**DOWNLINK, airtime=AIRTIME, reward="throughput", overhead_bits=10)
    first = env.reset(seed=0)[1]["receiver_0"]
    for senders, taken in (0, 0), (1, 0.4), (2, 0.5), (3, 0.6):
        actions = {name: [15 * (n < senders)] for n, name in enumerate(env.agents)}
        _, rewards, _, _, infos = env.step(actions)
        for name, info in infos.items():
            assert rewards[name] == info["net"] == pytest.approx(info["throughput"] * (1 - taken))
            assert (info["airtime"], info.keys()) == (pytest.approx(taken), first.keys())


@pytest.mark.parametrize("downlink", [False, True])
def test_an_env_of_matrices_keeps_the_api_and_has_the_scorers_throughput(downlink):
    options = {"users": 2, "beam": "mmse", "downlink": downlink, "airtime": AIRTIME}
    scenario = Scenario(fading="block", receive_antennas=2)
    env = fb_gym.parallel_env(**options, scenario=scenario, reward="throughput")
    parallel_api_test(env, num_cycles=20)
    env.max_cycles = 3000
    env.reset(seed=0)
    rewards = [list(env.step({name: [8] for name in env.agents})[1].values()) for _ in range(3000)]
    scored = evaluate_throughput(every(1, scenario.bits[8]), scenario, slots=100, **options)
    assert np.mean(rewards) == pytest.approx(scored.net, rel=0.015)


def test_an_envs_snr_may_be_set_between_steps():
    made, moved = fb_gym.parallel_env(**DOWNLINK), fb_gym.parallel_env(**DOWNLINK | {"snr_db": 0})
    made.reset(seed=0), moved.reset(seed=0)
    moved.snr_db, actions = 20, {name: [9] for name in made.agents}
    first, second = (env.step(actions)[-1]["receiver_0"]["sinr"] for env in (made, moved))
    assert first == second
