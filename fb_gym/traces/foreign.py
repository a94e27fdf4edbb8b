"""Sound files that are not read: what each is, and how to make one that is."""

import codecs
import re
import zipfile
from pathlib import Path

_TORCH = (
    "a torch file, which is never opened here because that unpickles it. Convert it with "
    "numpy.save('h.npy', torch.load(FILE, weights_only=True).numpy(force=True)), taking the "
    "tensor out first if the file holds a dict"
)
_NEXMON = (
    "Nexmon sends a packet for each core (rx antenna) and spatial stream (tx antenna) of a frame. "
    "If it made this file, gather them with csiread 1.4.1: r = csiread.Nexmon(FILE, chip, "
    "bandwidth); r.read(); rows = r.group(spatial_streams, cores); numpy.savez('h.npz', "
    "H=r.csi[rows], t=(r.sec + r.usec / (1e9 if r.nano else 1e6))[rows[:, 0, 0]]). Then pass "
    "--times t --axes time,stream,antenna,band, or with one spatial stream --axes "
    "time,antenna,stream,band"
)
_OCTAVE = "an Octave {} file. In Octave, load it and run save('-v7', 'h.mat')"
_SIGNATURES = {
    rb"\x80\x02\x8a\x0al\xfc\x9c": _TORCH,
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d": (
        f"a pcap packet capture. {_NEXMON}"
    ),
    rb"\n\r\r\n": (
        "a pcapng packet capture, which csiread cannot open. Convert it first with Wireshark's "
        f"editcap -F pcap FILE h.pcap, and go on with that file. {_NEXMON}"
    ),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which is never opened here because that can run code. If you trust it, "
        "convert it with numpy.save('h.npy', pickle.load(open(FILE, 'rb')))"
    ),
    rb"Octave-1-[LB]": _OCTAVE.format("binary"),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": (
        "a compressed file or an archive. Unpack it, and pass the recording inside"
    ),
    rb"PAR1": "a Parquet table. Read it with pandas.read_parquet, and numpy.save the channel",
    rb'.{4}\0{4}\{"': (
        "a safetensors file. Convert it with numpy.savez('h.npz', "
        "**safetensors.numpy.load_file(FILE))"
    ),
    rb"version https://git-lfs": "a Git LFS pointer and not the data. Fetch them with git lfs pull",
}
_MARKS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", b"\xef\xbb": "utf-8-sig"}


def describe(path: Path, head: bytes) -> str | None:
    """What the file is and how to convert it, if it is of a kind that is known."""
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            return _TORCH
        if names and not any(name.endswith(".npy") for name in names):
            if "[Content_Types].xml" in names:
                return "a spreadsheet or another office file. Export the channel as CSV first"
            return "a zip archive with no NumPy array in it. Unpack it, and pass the recording"
        return None
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    return _text(head)


def _text(head: bytes) -> str | None:
    encoding = _MARKS.get(head[:2], "latin-1")
    text = head[:8192].decode(encoding, "ignore").lstrip()
    if not text or re.search(r"[\0-\x08\x0e-\x1f]", text):
        return None
    if re.search(r"^# (Created by Octave|name: )", text, re.MULTILINE):
        return _OCTAVE.format("text")
    if text.startswith("<"):
        return "a web page or XML, and not the data. Download the raw file"
    if text[0] in "[{":
        return "JSON text. Read it with json.load, and numpy.save the channel as a complex array"
    lines = text.splitlines()[:-1] or [text]
    delimiter = next((mark for mark in ";\t," if mark in lines[-1]), None)
    numeric = [bool(re.fullmatch(r'[-+\d\s.,;()"eEij]*\d[-+\d\s.,;()"eEij]*', x)) for x in lines]
    if not any(numeric):
        return "CSV or other text. Parse it, and numpy.save the channel as a complex array"
    return (
        "CSV or other text. With a row for each slot and a complex number for each antenna, "
        f"convert it with numpy.save('h.npy', numpy.loadtxt(FILE, complex, delimiter={delimiter!r}"
        f", skiprows={numeric.index(True)}, encoding={encoding!r}, quotechar='\"', "
        "converters=lambda s: complex(s.replace('i', 'j').replace(',', '.').replace(' ', '')))). "
        "Join columns of real and imaginary parts before you save"
    )
