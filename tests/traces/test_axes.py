"""Which axis is time, which are the antennas, and when the user must say."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from fb_gym import clean_trace
from fb_gym.traces.inspection import inspect
from fb_gym.traces.trace import Source


def inspected(folder, array, matlab=False):
    path = folder / ("h.mat" if matlab else "h.npy")
    scipy.io.savemat(path, {"H": array}) if matlab else np.save(path, array)
    return inspect(Source(str(path), cleaned=True))


def steering(h):
    v = np.linalg.svd(h)[2][..., :2, :].conj().swapaxes(2, 3)
    return v * np.exp(-1j * np.angle(v[..., -1:, :]))


LAYOUTS = {
    "stream,time,stream,antenna": lambda grid: grid(14, 300, 2, 4, spread=0.002).swapaxes(0, 1),
    "stream,time,antenna": lambda grid: grid(70, 300, 1, 4, spread=0.002)[:, :, 0].swapaxes(0, 1),
    "time,stream,antenna,stream": lambda grid: steering(grid(70, 122, 2, 4)),
    "time,antenna,stream": lambda grid: grid(70, 16, 1, 8)[:, :, 0].swapaxes(1, 2),
    "time,antenna,stream,stream": lambda grid: grid(70, 24, 4, 32).transpose(0, 3, 2, 1),
    "stream,antenna,stream,time": lambda grid: grid(70, 20, 2, 32).transpose(2, 3, 1, 0),
    "time,stream,antenna,antenna,antenna": lambda grid: grid(70, 12, 1, 32).reshape(
        70, 12, 4, 4, 2
    ),
    "stream,stream,antenna,stream,stream,time,stream": lambda grid: grid(
        100, 8, 1, 8, spread=0.05
    ).transpose(3, 2, 0, 1)[None, None, :, None],
}


@pytest.mark.parametrize("right", LAYOUTS)
@pytest.mark.parametrize("matlab", [False, True])
def test_the_right_reading_is_among_those_that_the_user_is_asked_about(
    tmp_path, grid, right, matlab
):
    found = inspected(tmp_path, LAYOUTS[right](grid), matlab)
    assert right in found.readings and len(found.readings) > 1
    text = "\n".join(found.lines())
    assert "warning" in text and "Which reading is right?" in text and f"--axes {right}" in text


@pytest.mark.parametrize(
    ("right", "order"),
    [("stream,time,stream,antenna", (1, 0, 2, 3)), ("stream,antenna,stream,time", (2, 3, 1, 0))],
)
def test_subcarriers_are_named_only_once_time_is_settled(tmp_path, grid, right, order):
    found = inspected(tmp_path, grid(70, 300, 2, 4, spread=0.002).transpose(order))
    assert found.band_command is None and "--subbands" not in "".join(found.lines())
    settled = inspect(replace(found.source, axes=right))
    assert settled.band_command.endswith("--subbands 300")


def test_many_short_sequences_are_offered_as_a_reading(tmp_path, fading):
    found = inspected(tmp_path, fading(20, 200, 4).swapaxes(0, 1))
    assert next(iter(found.readings)) == "stream,time,antenna"


def test_a_customary_order_needs_no_question(tmp_path, grid):
    h = grid(200, 13, 4, 8).swapaxes(1, 2)
    found = inspected(tmp_path, h)
    assert (found.source.axes, found.readings) == ("time,stream,stream,antenna", {})
    assert found.trace.doubts == ()
    assert found.band_command == found.command + " --subbands 13"


def test_several_axes_are_one_array(grid):
    h = grid(70, 12, 1, 32)[:, :, 0]
    planar = h.reshape(70, 12, 2, 4, 4).transpose(2, 0, 3, 1, 4)
    axes = "antenna,time,antenna,stream,antenna"
    assert np.array_equal(clean_trace(planar, axes=axes), h)
    assert np.array_equal(clean_trace(planar, axes=axes, antennas="16:"), h[..., 16:])


@pytest.mark.parametrize("slots", [70, 200, 800])
def test_one_antennas_subcarriers_are_not_taken_for_an_array(grid, slots, warns):
    h = grid(slots, 64, 1, 1)[:, :, 0, 0]
    for null in [], [0, *range(27, 38)]:
        h[:, null] = 0
        with warns("trace-axes", 64):
            clean_trace(h)


def test_a_band_is_counted_after_selection_and_cleaning(grid):
    h = grid(70, 12, 2, 4)
    h[:, 5] = 0
    assert clean_trace(h, axes="time,band,rx,antenna").account.subcarriers == 11
    assert clean_trace(h, axes="time,band,rx,antenna", streams=":4").account.subcarriers == 4
    assert clean_trace(h, axes="time,subcarrier,rx,antenna").account.subcarriers is None
