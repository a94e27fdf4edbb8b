import json
import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from fb_gym import terminal

# A command that prints in every way that users' code can, and then writes its results.
COMMAND = """
import atexit, ctypes, os, pathlib, subprocess, sys, types
from fb_gym import cli, terminal

def run(arguments):
    print("python" * 5000)
    print("original", file=sys.__stdout__) if "--json" in arguments else terminal.say("a table")
    terminal.note("a note")
    if "loud" in arguments:
        os.write(1, b"descriptor")
        ctypes.CDLL(None).printf(b"compiled")
        subprocess.run(["echo", "child"])
        atexit.register(print, "at exit")
    terminal.emit('{"gap": 1}')
    pathlib.Path("results").touch()

sys.modules["fb_gym.cli.solve"] = types.SimpleNamespace(run=run)
sys.exit(cli.main())
"""


def run(folder, line, **streams):
    command = [sys.executable, "-c", COMMAND, *line.split()]
    return subprocess.run(command, cwd=folder, text=True, check=True, **streams)


def test_json_has_standard_output_to_itself(tmp_path):
    done = run(tmp_path, "solve --json loud", capture_output=True)
    assert json.loads(done.stdout) == {"gap": 1}
    for word in ("python", "original", "descriptor", "compiled", "child", "at exit"):
        assert word in done.stderr


@pytest.mark.parametrize(
    ("line", "both"), [("solve", False), ("solve --json", False), ("solve", True), ("-h", False)]
)
def test_a_closed_pipe_loses_no_file_and_prints_no_error(tmp_path, line, both):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(tmp_path, line, stdout=writer, stderr=writer if both else subprocess.PIPE)
    os.close(writer)
    assert "error" not in (done.stderr or "").lower()
    assert (tmp_path / "results").exists() == line.startswith("solve")


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_printed_command_names_the_same_files_when_pasted():
    names = ["room\N{IDEOGRAPHIC SPACE}1", "it's\n1\\ $HOME", "a\N{ZERO WIDTH SPACE}b", "R&D"]
    shown = terminal.printable(terminal.command_line("printf", r"%s\0", *names))
    pasted = subprocess.run(["bash", "-c", shown], capture_output=True, check=True).stdout
    assert os.fsdecode(pasted).split("\0")[:-1] == names


def test_on_windows_a_word_is_quoted_for_the_shell_too(monkeypatch):
    monkeypatch.setattr(terminal, "os", SimpleNamespace(name="nt", path=os.path))
    line = terminal.command_line("--trace", r"D:\R&D\a.mat", "a,b", "my runs\\", r"C:\x")
    assert line == r'--trace "D:\R&D\a.mat" "a,b" "my runs\\" C:\x'


def test_a_notebook_gets_one_output_that_is_updated_and_keeps_names_as_text(monkeypatch):
    frames = []

    def display(frame, **_):
        frames.append(frame)
        return SimpleNamespace(update=display)

    monkeypatch.setattr(terminal, "in_notebook", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with terminal.progress_bar("<b>", 1000, True) as show:
        for done in range(1001):
            show(done, "gap 1%" if done == 5 else None)
    assert len(frames) < 100
    assert re.fullmatch(r"<b> 100% \d:\d\d gap 1%", frames[-1]["text/plain"])
    assert frames[-1]["text/html"].startswith('&lt;b&gt; <progress value="1000" max="1000">')
