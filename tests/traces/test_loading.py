import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from fb_gym import load_trace

# The arrays here only show where values go, and do not move as a channel does.
pytestmark = pytest.mark.filterwarnings("ignore:trace:UserWarning")

DATA = np.random.default_rng(0).integers(1, 99, size=(40, 6, 3, 2)) @ [1, 1j]
PAIRS = np.stack([DATA.real, DATA.imag], axis=-1)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = array.T
            if array.dtype.kind == "c":
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def with_handle(save, **options):
    def write(path, **arrays):
        with open(path, "wb") as file:
            save(file, **arrays, **options)

    return write


WRITERS = {
    "a.npy": with_handle(lambda file, H, **others: np.save(file, H)),
    "b.NPZ": with_handle(np.savez),
    "c.npz": with_handle(np.savez_compressed),
    "v5.MAT": with_handle(lambda file, **arrays: scipy.io.savemat(file, arrays)),
    "v7.mat": with_handle(
        lambda file, **arrays: scipy.io.savemat(file, arrays, do_compression=True)
    ),
    "v73.mat": save_v73,
}
FORMS = {
    "double": (DATA, None),
    "single": (DATA.astype(np.complex64), None),
    "big-endian": (DATA.astype(">c16"), None),
    "fortran": (np.asfortranarray(DATA), None),
    "pairs": (PAIRS, None),
    "integer pairs": (PAIRS.astype(np.int16), "time,stream,antenna"),
    "named pairs": (PAIRS, "time,stream,antenna,complex"),
    "reversed": (DATA.T, "Antenna, stream, TIME"),
    "four axes": (DATA.reshape(40, 2, 3, 3).transpose(1, 3, 2, 0), "rx,antenna,carrier,snapshot"),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(H, **others):
        WRITERS[request.param](tmp_path / request.param, H=H, **others)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_data_loads_the_same(saved, form):
    array, axes = FORMS[form]
    trace = load_trace(saved(array, carrier=np.array([[5e9]]), times=np.ones((40, 1))), axes=axes)
    assert trace.dtype == np.complex128
    assert np.array_equal(trace, DATA)


def test_two_axes_are_slots_and_antennas(saved):
    assert np.array_equal(load_trace(saved(DATA[:, 0])), DATA[:, :1])


def test_extended_precision_and_axes_that_matlab_dropped(tmp_path):
    np.save(tmp_path / "a.npy", DATA.astype(np.clongdouble))
    assert np.array_equal(load_trace(tmp_path / "a.npy"), DATA)
    scipy.io.savemat(tmp_path / "a.mat", {"H": DATA[:, 0].T})
    assert np.array_equal(load_trace(tmp_path / "a.mat", axes="antenna,time,stream"), DATA[:, :1])


@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_an_ambiguous_variable_shows_what_was_found(tmp_path, name):
    WRITERS[name](tmp_path / name, H=DATA, G=2 * DATA)
    with pytest.raises(ValueError, match=r"'G' \(40, 6, 3\).*variable=NAME"):
        load_trace(tmp_path / name)
    with pytest.raises(ValueError, match=r"no variable 'h'.*'H'"):
        load_trace(tmp_path / name, "h")
    assert np.array_equal(load_trace(tmp_path / name, "G"), 2 * DATA)


def spoiled(index, value):
    data = DATA.copy()
    data[index] = value
    return data


@pytest.mark.parametrize(
    ("array", "axes", "message"),
    [
        (spoiled((17, 2, 1), np.nan), None, "slot 17 .*NaN.* stream 2"),
        (spoiled(23, 0), None, "slot 23 .*all-zero"),
        (DATA.real, None, "real-only"),
        (DATA.real + 0j, None, "real-only"),
        (DATA.real[..., :2], "time,stream,antenna", "real-only"),
        (DATA[..., :1], None, "single antenna"),
        (DATA[:5], None, "too few slots: 5"),
        (DATA.reshape(40, 2, 3, 3), None, r"\(40, 2, 3, 3\) is ambiguous.*axes="),
        (DATA.T, None, "axes="),
        (DATA, "time,antenna", r"names 2 axes.*\(40, 6, 3\)"),
        (DATA, "time,stream,antena", "one 'time' and one 'antenna'"),
    ],
)
def test_unusable_data_is_refused_with_its_cause(saved, array, axes, message):
    with pytest.raises(ValueError, match=message):
        load_trace(saved(array), axes=axes)


@pytest.mark.parametrize("kept", [0, 0.01, 0.3, 0.9])
def test_truncated_and_empty_files_are_refused(saved, kept):
    path = saved(DATA)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated" if kept else "empty"):
        load_trace(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"gone\.npy: cannot open"):
        load_trace(tmp_path / "gone.npy")


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.save(tmp_path / "a.npy", np.array([[Marker()] * 2] * 2))
    with pytest.raises(ValueError, match="object data"):
        load_trace(tmp_path / "a.npy")
    assert not (tmp_path / "ran").exists()


def test_the_size_limit_is_checked_from_the_header(tmp_path):
    header, shape = io.BytesIO(), (10**9, 4, 4)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", shape, "c8", chunks=(1, 4, 4))
    for name in ("a.npy", "a.npz", "a.mat"):
        with pytest.raises(ValueError, match="the limit is 67,108,864"):
            load_trace(tmp_path / name)
