import json
import os
import subprocess
import sys

import pytest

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
