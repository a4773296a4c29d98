"""The command as a process: its progress bar, signals, and first run."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import product

import pytest

from geogrid.datasets import simulate_locked_fault

posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals and terminals.")

SCRIPT = """
import hashlib, signal, time
from pathlib import Path
from geogrid import __main__, _runtime, cli
from geogrid.cli import console
from geogrid.io.atomic import replacing

def in_one_call(*_):
    print("begun", flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # Like BLAS, it looks for no signal.

def in_threads():
    _runtime.in_threads(in_one_call, range(2))

def as_another_error():
    try:
        print("begun", flush=True)
        time.sleep(600)
    except BaseException as error:
        raise ImportError("initialization failed") from error

@cli.app.command()
def write(how: str):
    with replacing(Path("grid.nc")) as draft:
        draft.write_text("half")
        globals()[how]()

@cli.app.command()
def wait():
    input()
    with console.working("Fitting"):
        _runtime.progress.get()("Solving", 1, 4)
        input()
    console.say("Fitted")

@cli.app.command()
def talk():
    input()
    console.say("Fitted")
    console.warn("Few stations.")
    Path("grid.nc").touch()

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
__main__._run()
"""
PIPES = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)


@pytest.fixture
def start(tmp_path):
    """Start a command of the script. It is killed at the end of the test if it still runs."""
    started = []

    def start(*arguments, **streams):
        settings = os.environ | {"OMP_NUM_THREADS": "2", "TERM": "xterm"}
        command = [sys.executable, "-c", SCRIPT, *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=settings, **PIPES | streams))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@posix
@pytest.mark.parametrize(
    ("how", "name"),
    [
        *product(["in_one_call", "in_threads", "as_another_error"], ["SIGINT", "SIGTERM"]),
        ("in_one_call", "SIGHUP"),
    ],
)
def test_a_signal_ends_any_work_quietly_and_leaves_no_draft(start, tmp_path, how, name):
    number = getattr(signal, name)
    (tmp_path / "grid.nc").write_text("earlier")
    process = start("write", how)
    process.stdout.readline()
    process.send_signal(number)
    assert process.communicate(timeout=30)[1] == b""
    assert process.returncode == 128 + number
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@posix
def test_a_pipe_that_is_closed_does_not_stop_the_work(start, tmp_path):
    process = start("talk", stderr=subprocess.STDOUT)
    process.stdout.close()
    os.write(process.stdin.fileno(), b"\n")
    assert process.wait(timeout=30) == 0
    assert (tmp_path / "grid.nc").exists()


@posix
def test_a_terminal_shows_named_and_unnamed_stages(start):
    screen, terminal = os.openpty()
    process, shown = start("wait", stderr=terminal), b""
    os.close(terminal)
    with open(screen, "rb", buffering=0) as file:
        for expected in (b"Working", b"25%"):
            while expected not in shown:
                shown += file.read(4096)
            os.write(process.stdin.fileno(), b"\n")
        with suppress(OSError):  # This is how Linux tells that the terminal has closed.
            while more := file.read(4096):
                shown += more
    assert b"Fitting: Solving" in shown
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")  # The cursor is shown again.
    assert process.communicate()[0] == b"Fitted\n"


def test_only_the_first_run_says_that_it_compiles_and_neither_imports_matplotlib(tmp_path):
    simulate_locked_fault(stations=20).stations.to_csv(tmp_path / "fault.csv", index=False)
    line = "-X importtime -m geogrid strain fault.csv --method triangulation --spacing 0.1"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for notices in (1, 0):
        run = subprocess.run(
            [sys.executable, *line.split()], cwd=tmp_path, env=settings, text=True, **PIPES
        )
        assert run.returncode == 0, run.stderr
        said = [text for text in run.stderr.splitlines() if not text.startswith("import time")]
        assert [text.startswith("Compiling") for text in said] == [True] * notices
        assert "matplotlib" not in run.stderr
