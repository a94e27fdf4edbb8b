"""The ``fb-gym`` command. Each subcommand is a module with ``run(arguments)``.

Those modules import the heavy parts only once their flags are parsed, so help is instant.
"""

import atexit
import functools
import gc
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

import fb_gym
from fb_gym import checks
from fb_gym.terminal import command_running, note, output_reserved
from fb_gym.user_code.files import users_frames

COMMANDS = {
    "solve": "solve a scenario by dynamic programming, water-filling or a simple rule",
    "train": "train our PPO or DQN, or a stock SB3 learner, and measure it against the baselines",
    "compare": "score runs, functions and SB3 models beside the optimum, with a report",
    "throughput": "find the best period and thresholds by throughput net of airtime",
    "diagnose": "say why a run is off: its timing, its sizes, its discount or its critic",
    "inspect": "describe a channel recording: its axes, its health and the command to run next",
    "reproduce": "redraw the paper's figures and check its claims",
    "sweep": "train algorithms x scenarios x seeds, locally or on a Dask cluster",
    "scorecard": "run a learner over ten tasks, and lay its curves over stored baselines",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, 1 for any other failure and 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows cannot take δ, and a table with a stand-in is better than none.
        sys.stdout.reconfigure(errors="replace")
    if arguments is None:
        # The process is ours. Collecting among the libraries' many objects, as they load and
        # again at the exit, would take a fifth of a short command's time.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    with command_running():
        return _run(*((sys.argv[1:] if arguments is None else arguments) or ["--help"]))


def _run(command: str, *rest: str) -> int:
    if command in ("-h", "--help"):
        print("usage: fb-gym COMMAND [--help] [flags]\n")
        print("Channel feedback control: an RL benchmark whose optimum is known.\n")
        print("\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items()))
        return 0
    if command == "--version":
        print(f"fb-gym {fb_gym.__version__}")
        return 0
    try:
        with warnings.catch_warnings():
            said_once = functools.cache(note)
            warnings.showwarning = lambda message, *_: said_once(f"warning: {message}")
            checks.known("command", [command], COMMANDS)
            module = import_module(f"{__name__}.{command}")
            as_json = "--json" in rest and not {"-h", "--help"} & set(rest)
            with output_reserved() if as_json else nullcontext():
                return int(module.run(rest) or 0)
    except (ValueError, OSError) as error:
        if origin := _in_users_code(error):
            traceback.print_exception(origin)
        note(f"error: {error}")
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        note("interrupted")
        return 130


def _in_users_code(error: BaseException | None) -> BaseException | None:
    """``error``, or the error that caused it, if it passed through a file of the user's."""
    while error is not None and not users_frames(error):
        error = error.__cause__
    return error
