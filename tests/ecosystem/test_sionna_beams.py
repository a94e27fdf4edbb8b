"""Our MMSE beams against Sionna's regularised zero-forcing."""

import numpy as np
import pytest
import torch
from sionna.phy.mimo import rzf_precoding_matrix

import fb_gym


@pytest.mark.parametrize(("antennas", "users", "snr_db"), [(4, 4, 10), (4, 3, -5), (8, 5, 30)])
def test_a_downlink_has_the_rates_of_sionnas_precoder(antennas, users, snr_db):
    env = fb_gym.parallel_env(users, snr_db, beam="mmse", downlink=True, antennas=antennas)
    env.reset(seed=0)
    network, noise = env._network, 10 ** (-snr_db / 10)
    for slot in range(20):
        channels = network.h[:, 0].conj()
        infos = env.step({name: [(slot + 5 * n) % 16] for n, name in enumerate(env.agents)})[-1]
        held = torch.as_tensor(network.held[:, 0].conj())
        beams = rzf_precoding_matrix(held, users * noise / antennas, precision="double").numpy()
        powers = abs(channels @ beams) ** 2 / users
        signal = powers.diagonal()
        sinr = signal / (powers.sum(axis=1) - signal + noise)
        ours = [info["throughput"] for info in infos.values()]
        assert ours == pytest.approx(np.log2(1 + sinr), rel=1e-9)
