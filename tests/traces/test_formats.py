"""Structs, cells, HDF5 and parts apart; and sound files that are not read."""

import gzip
import pickle
import re
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from fb_gym import load_trace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

H = np.random.default_rng(0).normal(size=(10, 2, 3, 2)) @ [1, 1j]


def cell(items):
    array = np.empty((len(items), 1), object)
    for number, item in enumerate(items):
        array[number, 0] = item
    return array


def save_hdf5(path, tree, matlab):
    """A dict is a group or struct, and a list a cell."""

    def put(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for key, member in value.items():
                put(item, key, member)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [put(store, str(len(store)), member).ref for member in value]
            item = group.create_dataset(name, data=[references], dtype=h5py.ref_dtype)
        elif matlab and value.dtype.kind == "c":
            pairs = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            item = group.create_dataset(name, data=pairs)
        else:
            item = group.create_dataset(name, data=value.T if matlab else value)
        return item

    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, value in tree.items():
            put(file, name, value)


def save(path, form, tree):
    def cells(value):
        if isinstance(value, dict):
            return {name: cells(member) for name, member in value.items()}
        return cell([cells(member) for member in value]) if isinstance(value, list) else value

    if form in ("hdf5", "v7.3"):
        return save_hdf5(path, tree, form == "v7.3")
    with open(path, "wb") as file:
        if form == "npy":
            return np.save(file, tree["H"])
        if form == "npz":
            return np.savez(file, **tree)
        version = "4" if form == "v4" else "5"
        return scipy.io.savemat(file, cells(tree), format=version, do_compression=form == "v7")


NESTED = ["plain", "struct", "deep", "in a cell", "cell of arrays", "cell of structs"]
HOLDERS = {"npy": ["plain"], "npz": ["plain"], "v4": ["plain"], "hdf5": NESTED[:3]}
HOLDERS |= dict.fromkeys(["v5", "v7", "v7.3"], NESTED)


@pytest.mark.parametrize(("form", "holder"), [(f, h) for f in HOLDERS for h in HOLDERS[f]])
@settings(max_examples=6)
@given(data=st.data())
def test_one_channel_reads_the_same_in_every_form(tmp_path_factory, form, holder, data):
    array, names = (H[:, 0], ["time", "antenna"]) if form == "v4" else (H, ["time", "s", "antenna"])
    kinds = ["complex", "axis", "apart"]
    parts = data.draw(st.sampled_from({"npy": kinds[:2], "v4": kinds[::2]}.get(form, kinds)))
    if parts == "axis":
        array, names = np.stack([array.real, array.imag], axis=-1), [*names, "complex"]
    fixed = int(holder.startswith("cell"))
    order = [*range(fixed), *data.draw(st.permutations(range(fixed, array.ndim)))]
    array, axes = array.transpose(order), ",".join(names[axis] for axis in order)
    tree, paths = {"carrier": np.array([[5e9]])}, []
    for name, part in (
        {"re": array.real, "im": array.imag} if parts == "apart" else {"H": array}
    ).items():
        tree[name], path = {
            "plain": (part, name),
            "struct": ({"csi": part, "rate": np.ones((1, 1))}, f"{name}.csi"),
            "deep": ({"a": {"b": part}}, f"{name}/a/b"),
            "in a cell": ([np.ones((1, 1)), {"csi": part}], name + "{2}.csi"),
            "cell of arrays": (list(part), name),
            "cell of structs": ([{"csi": packet} for packet in part], f"{name}.csi"),
        }[holder]
        paths.append(path)
    file = tmp_path_factory.mktemp("forms") / "trace"
    save(file, form, tree)
    for variable in (",".join(paths), None):
        assert np.array_equal(load_trace(file, variable, axes), H[:, :1] if form == "v4" else H)


def test_a_struct_array_is_stacked_like_a_cell(tmp_path):
    packets = np.empty((1, len(H)), [("csi", object), ("rate", object)])
    for number, packet in enumerate(H):
        packets[0, number] = packet, 1.0
    scipy.io.savemat(tmp_path / "a.mat", {"log": packets})
    save(tmp_path / "b.mat", "v7.3", {"log": {"csi": list(H)}})
    for name in ("a.mat", "b.mat"):
        assert np.array_equal(load_trace(tmp_path / name, "log.csi"), H)


@pytest.mark.parametrize("form", ["v7", "v7.3"])
def test_packets_that_are_empty_or_of_another_shape_are_left_out(tmp_path, form, warns):
    save(tmp_path / "a.mat", form, {"c": [np.zeros((0, 0)), *H[:4], H[0, :1], *H[4:]]})
    with warns("trace-changed", "2 of 12"):
        assert np.array_equal(load_trace(tmp_path / "a.mat"), H)


def test_the_variable_and_the_axes_that_a_message_suggests_work(tmp_path, fading):
    h = fading(100, 30, 3)
    save(tmp_path / "a.mat", "v7", {"raw": list(h), "scaled": list(2 * h), "label": "x"})
    with pytest.raises(ValueError, match="cannot tell") as refusal:
        load_trace(tmp_path / "a.mat")
    variable = re.search(r"--variable (\w+)", str(refusal.value))[1]
    assert np.array_equal(load_trace(tmp_path / "a.mat", variable), h)
    for array in (h.T, h[:, :, None].transpose(2, 3, 1, 0), np.stack([h.real, h.imag])):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(ValueError, match="the data suggest") as refusal:
            load_trace(tmp_path / "a.npy")
        assert np.array_equal(
            load_trace(tmp_path / "a.npy", axes=str(refusal.value).split()[-1]), h
        )


def test_streams_and_antennas_are_selected_before_values_are_checked(tmp_path, fading):
    h = fading(20, 6, 4)
    h[:, 1] = 0
    np.save(tmp_path / "a.npy", h)
    for streams, antennas in ("0,2:6:2", "3,0"), ([0, 2, 4], (3, 0)), (slice(0, 6, 2), "-1 0"):
        chosen = load_trace(tmp_path / "a.npy", streams=streams, antennas=antennas)
        assert np.array_equal(chosen, h[:, ::2][..., [3, 0]])
    for streams in ("6", "0:7", "0,0", "a", "3:1", "::0", [0.5], ""):
        with pytest.raises(ValueError, match=r"streams.* must be"):
            load_trace(tmp_path / "a.npy", streams=streams)


def zipped(path, member):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, pickle.dumps(H))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (lambda path: zipped(path, "h/data.pkl"), "a torch file.*weights_only"),
        (lambda path: zipped(path, "capture.dat"), "a zip archive"),
        (pickle.dumps(0x1950A86A20F9469CFC6C, 2), "a torch file"),
        (pickle.dumps(H), "a Python pickle"),
        (b"# Created by Octave 9\n# name: H\n", "an Octave text file.*-v7"),
        (b"\xd4\xc3\xb2\xa1\2\0\4\0" + bytes(99), "a pcap"),
        (b"\n\r\r\n\x1c\0\0\0\x4d\x3c\x2b\x1a" + bytes(99), "a pcapng.*editcap"),
        (gzip.compress(b"1"), "a compressed file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (b"<!DOCTYPE html>", "a web page"),
        (np.random.default_rng(0).bytes(5000), "format is unknown"),
        (bytes(5000), "format is unknown"),
    ],
    ids=range(12),
)
def test_a_sound_file_of_another_kind_is_named(tmp_path, content, kind):
    path = tmp_path / "file.mat"
    content(path) if callable(content) else path.write_bytes(content)
    with pytest.raises(ValueError, match=kind) as refusal:
        load_trace(path)
    assert "truncated" not in str(refusal.value)


@pytest.mark.parametrize(
    ("delimiter", "header", "encoding"), [(",", "", "utf-8"), (";", "a;b;c\n", "utf-16")]
)
def test_the_advice_for_csv_works(tmp_path, monkeypatch, delimiter, header, encoding):
    monkeypatch.chdir(tmp_path)
    rows = (delimiter.join(f"{v.real}{v.imag:+}i" for v in row) for row in H[:, 0])
    (tmp_path / "a.csv").write_text(header + "\n".join(rows), encoding)
    with pytest.raises(ValueError, match="CSV") as refusal:
        load_trace("a.csv")
    exec(re.search(r"numpy\.save.*\)", str(refusal.value))[0], {"numpy": np, "FILE": "a.csv"})
    assert np.array_equal(load_trace("h.npy"), H[:, :1])


def test_the_size_limit_holds_inside_containers_before_they_are_loaded(tmp_path):
    scipy.io.savemat(tmp_path / "small.mat", {"s": {"H": H}})
    small = (tmp_path / "small.mat").read_bytes()
    element = small[128:].replace(struct.pack("<3i", *H.shape), struct.pack("<3i", 10**8, 2, 3))
    packed = zlib.compress(element)
    (tmp_path / "v5.mat").write_bytes(small[:128] + element)
    (tmp_path / "v7.mat").write_bytes(small[:128] + struct.pack("<II", 15, len(packed)) + packed)
    (tmp_path / "v4.mat").write_bytes(struct.pack("<5i", 0, 10**8, 3, 1, 2) + b"H\0")
    with h5py.File(tmp_path / "cell.mat", "w") as file:
        packet = file.create_dataset("#refs#/a", (2**22, 4), "c16", chunks=(1024, 4))
        file.create_dataset("c", data=[[packet.ref] * 8], dtype=h5py.ref_dtype)
    tracemalloc.start()
    for name in ("v5.mat", "v7.mat", "v4.mat", "cell.mat"):
        with pytest.raises(ValueError, match="the limit is 67,108,864"):
            load_trace(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


def test_hdf5_never_leads_to_other_files_or_round_in_circles(tmp_path):
    save(tmp_path / "other.h5", "hdf5", {"H": H})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "H")
        file.create_dataset("outside", (10, 3), "c8", external=[(tmp_path / "other.h5", 0, 240)])
        group = file.create_group("loop")
        group["again"] = group
    for variable in (None, "linked", "outside", "loop"):
        with pytest.raises(ValueError, match="another file's"):
            load_trace(tmp_path / "a.h5", variable)


def test_a_type_of_data_that_would_crash_scipy_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"H": H})
    sound, tag = (tmp_path / "a.mat").read_bytes(), struct.pack("<II", 9, 8 * H.size)
    (tmp_path / "a.mat").write_bytes(sound.replace(tag, b"\x77" + tag[1:]))
    with pytest.raises(ValueError, match=r"damaged.*unknown type"):
        load_trace(tmp_path / "a.mat")


def test_a_matlab_object_beside_the_channel_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(form, *elements):
        return element(14, element(6, struct.pack("<II", form, 0)) + b"".join(elements))

    handle = matrix(13, element(5, struct.pack("<2i", 1, 1)), element(1, b""), element(6, bytes(4)))
    date = matrix(17, *(element(1, text) for text in (b"day", b"MCOS", b"datetime")), handle)
    packed = zlib.compress(date)
    for saved in date, struct.pack("<II", 15, len(packed)) + packed:
        scipy.io.savemat(tmp_path / "a.mat", {"H": H})
        sound = (tmp_path / "a.mat").read_bytes()
        (tmp_path / "a.mat").write_bytes(sound[:128] + saved + sound[128:])
        assert np.array_equal(load_trace(tmp_path / "a.mat"), H)
        with pytest.raises(ValueError, match="holds object data"):
            load_trace(tmp_path / "a.mat", "day")


def test_a_v73_struct_array_gives_one_element_or_all(tmp_path):
    save(tmp_path / "a.mat", "v7.3", {"runs": {"H": [H, 2 * H, 3 * H], "rate": [H.real] * 3}})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["runs"].attrs["MATLAB_class"] = np.bytes_("struct")
    for variable, factor in ("runs(1).H", 1), ("runs{2}.H", 2), ("runs[2].H", 3):
        assert np.array_equal(load_trace(tmp_path / "a.mat", variable), factor * H)
    assert load_trace(tmp_path / "a.mat", "runs.H", "run,time,stream,antenna").shape == (10, 6, 3)


def test_sound_hdf5_is_read_or_refused_for_the_true_reason(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=2**21) as file:
        file["H"], file[b"\xb5s"] = H, np.arange(3)
        options = {"chunks": H.shape, "compression": 32015, "allow_unknown_filter": True}
        packed = file.create_dataset("packed", H.shape, H.dtype, **options)
        packed.id.write_direct_chunk((0, 0, 0), b"any")
    assert np.array_equal(load_trace(tmp_path / "a.h5", "H"), H)
    with pytest.raises(ValueError, match=r"filter 32015 \(Zstandard\).*hdf5plugin"):
        load_trace(tmp_path / "a.h5", "packed")


@pytest.mark.parametrize("form", ["npy", "npz", "v4", "v5", "v7", "v7.3", "hdf5"])
def test_a_cut_or_corrupt_file_gives_a_trace_or_an_error_that_names_it(tmp_path, form):
    path, rng = tmp_path / "file", np.random.default_rng(0)
    save(
        path,
        form,
        {"H": H[:, 0]} if form in HOLDERS and len(HOLDERS[form]) == 1 else {"s": {"H": H}},
    )
    sound = np.fromfile(path, np.uint8)
    for attempt in range(24):
        spoilt = sound[: rng.integers(len(sound))] if attempt % 3 == 0 else sound.copy()
        spoilt[rng.integers(max(len(spoilt), 1), size=attempt % 3 * 2)] ^= 1 << attempt % 8
        spoilt.tofile(path)
        try:
            assert np.isfinite(load_trace(path)).all()
        except ValueError as error:
            assert str(error).startswith(f"trace {path}: ")
