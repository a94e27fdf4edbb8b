"""Numbers that are not a channel's real and imaginary parts, or that were rounded to a grid."""

import numpy as np
import pytest

from fb_gym import clean_trace, load_trace
from fb_gym.traces import motion

pytestmark = pytest.mark.filterwarnings("ignore:trace:UserWarning")


@pytest.fixture(scope="module")
def h(rays):
    return rays(range(400), 6, 3, doppler=0.01)


def codes(trace):
    return [doubt.code for doubt in trace.doubts]


def in_parts(h):
    return np.stack([h.real, h.imag], axis=-1)


AMPLITUDES = {
    "linear": abs,
    "a card's": lambda h: 40 * abs(h),
    "dB": lambda h: 20 * np.log10(abs(h)),
}
PHASES = {
    "radians": np.angle,
    "positive": lambda h: np.angle(h) % (2 * np.pi),
    "degrees": lambda h: np.angle(h, deg=True),
    "unwrapped": lambda h: np.unwrap(np.angle(h), axis=0),
}


@pytest.mark.parametrize("amplitude", AMPLITUDES)
@pytest.mark.parametrize("phase", PHASES)
def test_amplitude_and_phase_are_asked_about_in_either_order(h, amplitude, phase):
    parts = [AMPLITUDES[amplitude](h), PHASES[phase](h)]
    assert codes(clean_trace(np.stack(parts, axis=-1))) == ["trace-polar"]
    swapped = clean_trace(np.stack(parts[::-1]), axes="complex,time,stream,antenna")
    assert codes(swapped) == ["trace-polar"]


def test_the_advice_on_amplitude_and_phase_gives_the_channel(h, tmp_path):
    decibels, degrees = AMPLITUDES["dB"](h), PHASES["degrees"](h)
    decibels[7, 0, 0] = -np.inf
    np.savez(tmp_path / "h.npz", x=decibels, y=degrees)
    recipe = "amplitude * numpy.exp(1j * phase)", "10 ** (amplitude / 20)", "numpy.radians(phase)"
    assert all(step in clean_trace(tmp_path / "h.npz", "x,y").doubts[0] for step in recipe)
    names = {"numpy": np, "amplitude": AMPLITUDES["dB"](h), "phase": degrees}
    names |= {"amplitude": eval(recipe[1], names), "phase": eval(recipe[2], names)}
    combined = clean_trace(eval(recipe[0], names))
    assert combined.doubts == () and np.allclose(combined.values, h)


def test_names_tell_what_a_few_still_values_cannot(rays, tmp_path, warns):
    h = rays(range(100), 1, 2, doppler=0.001) + 3
    np.savez(tmp_path / "h.npz", amp=abs(h), Phase=np.angle(h), in_phase=h.real, quad=h.imag)
    with warns("trace-polar"):
        load_trace(tmp_path / "h.npz", "amp,Phase")
    assert clean_trace(tmp_path / "h.npz", "in_phase,quad").doubts == ()


SHIFTS = {
    "for a network": (lambda unit: unit / 2 + 0.5, 0.5),
    "narrowly": (lambda unit: unit / 20 + 0.5, 0.5),
    "uint8": (lambda unit: (127 * unit + 128).round().astype(np.uint8), 128),
    "uint16": (lambda unit: (9000 * unit + 2**15).round().astype(np.uint16), 2**15),
}


@pytest.mark.parametrize("kind", SHIFTS)
def test_shifted_parts_are_called_that_and_the_advice_gives_the_channel(h, kind):
    shift, offset = SHIFTS[kind]
    parts = shift(in_parts(h) / abs(in_parts(h)).max())
    for saved in parts, parts @ [1, 1j]:
        assert codes(clean_trace(saved)) == ["trace-offset"]
    centred = clean_trace(parts.astype(float) - offset)
    assert centred.doubts == () and motion.error(centred.values, h).mean() < 1e-3


def test_magnitudes_are_told_from_an_offset_or_both_are_named(h):
    parts = in_parts(h)
    assert codes(clean_trace((parts - parts.min()) / np.ptp(parts))) == ["trace-offset"]
    magnitudes = np.stack([abs(h), abs(h[:, ::-1, ::-1])], axis=-1)
    for saved, may_be_shifted in (magnitudes / magnitudes.max(), False), (parts + 7, True):
        (doubt,) = clean_trace(saved).doubts
        assert (doubt.code, "offset" in doubt) == ("trace-magnitudes", may_be_shifted)


def reported(matrices, phase_steps, size_steps):
    """Steering matrices (..., antennas, columns) after 802.11's rounding of their angles."""

    def rounded(angles, step):
        return (angles // step + 0.5) * step

    left = matrices * np.exp(-1j * np.angle(matrices[..., -1:, :]))
    antennas, columns = left.shape[-2:]
    rebuilt = np.broadcast_to(np.eye(antennas, dtype=complex), (*left.shape[:-1], antennas)).copy()
    for column in range(min(columns, antennas - 1)):
        rows = slice(column, antennas - 1)
        phases = np.angle(left[..., rows, column])
        left[..., rows, :] *= np.exp(-1j * phases)[..., None]
        rebuilt[..., rows] *= np.exp(1j * rounded(phases, 2 * np.pi / phase_steps))[..., None, :]
        for row in range(column + 1, antennas):
            pair = [column, row]
            angles = np.arctan2(abs(left[..., row, column]), abs(left[..., column, column]))
            left[..., pair, :] = rotation(angles) @ left[..., pair, :]
            coarse = rounded(angles, np.pi / 2 / size_steps)
            rebuilt[..., pair] = rebuilt[..., pair] @ rotation(coarse).swapaxes(-1, -2)
    return rebuilt[..., :columns]


def rotation(angles):
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


@pytest.mark.parametrize(
    ("antennas", "columns", "steps"),
    [(2, 1, 16), (3, 1, 64), (3, 2, 24), (4, 4, 128), (8, 2, 8), (3, 1, 2**14)],
)
def test_the_grid_of_reported_angles_is_named(rays, antennas, columns, steps):
    channels = rays(range(200), 6 * columns, antennas, doppler=0.006)
    exact = np.linalg.qr(channels.reshape(200, 6, columns, antennas).swapaxes(2, 3)).Q
    saved = reported(exact, steps, steps / 4).astype(np.complex64)
    assert motion.error(saved.swapaxes(2, 3), exact.swapaxes(2, 3)).mean() < 40 / steps**2
    cleaned = clean_trace(saved, axes="time,band,antenna,stream")
    assert codes(cleaned) == ["trace-quantized"] * (steps < 1000)
    assert all(f"{steps} steps" in doubt for doubt in cleaned.doubts)


SOUND = {
    "as it is": lambda h: h,
    "integers": lambda h: (30 * h).round(),
    "as large as a phase": lambda h: np.pi * h / abs(in_parts(h)).max(),
    "a line of sight": lambda h: h + 5,
    "one that turns": lambda h: h / 9 + np.exp(2j * np.pi * np.arange(400) / 64)[:, None, None],
    "steering vectors": lambda h: motion.directions(h * h[..., -1:].conj()),
    "those of two antennas": lambda h: motion.directions(h[..., :2] * h[..., :1].conj()),
    "few and short": lambda h: h[:40, :1, :2],
}


@pytest.mark.parametrize("kind", SOUND)
def test_true_parts_raise_no_doubt(h, kind):
    assert clean_trace(in_parts(SOUND[kind](h))).doubts == ()
