import copy

import numpy as np
import pytest

from fb_gym import Scenario
from fb_gym.channel import draws
from fb_gym.simulation.contexts import ContextLinks

SETTINGS = {"delay": 1, "pilot_snr_db": 15, "subbands": 2, "fading": "clarke"}
CONTEXTS = [Scenario(doppler=x, bit_price=x, **SETTINGS) for x in (0.0, 0.02, 0.2)]


def begun(keys):
    links = ContextLinks(CONTEXTS, len(keys))
    links.seed(keys)
    links.reset()
    return links


def test_each_receiver_plays_as_it_would_alone_through_others_resets_and_a_copy():
    source = np.random.default_rng(0)
    keys = draws.keys(source, 7)
    together, alone = begun(keys), [begun(key[None]) for key in keys]
    seen = set()
    for slot in range(12):
        together.bits[...] = source.choice([0, 20], (7, 1))
        for links, bits in zip(alone, together.bits, strict=True):
            links.bits[...] = bits
            links.step()
        together.step()
        assert np.array_equal(together.table, np.hstack([links.table for links in alone]))
        prices = together.settings[together.context, 1:]
        assert np.allclose(together.cost, together.leakage + prices * together.spent)
        together.reset(np.array([slot % 7]))
        alone[slot % 7].reset()
        assert np.array_equal(together.observation, np.vstack([x.observation for x in alone]))
        together, seen = copy.deepcopy(together), seen | set(together.context)
    assert seen == {0, 1, 2}


def test_contexts_that_need_other_state_are_refused():
    with pytest.raises(ValueError, match="simulated alike"):
        ContextLinks([Scenario(coding="predictive", doppler=x) for x in (0, 0.01)], 2)
