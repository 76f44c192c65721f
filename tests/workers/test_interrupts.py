"""Ctrl-C at the worst moments, sent by the process to itself so that it strikes the same line each time."""

import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_tables, quick

from mhbench.basics import interrupts

PROGRAM = """
import signal, sys, time
from pathlib import Path
from mhbench.basics import interrupts
from mhbench.store.files import write_atomically

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupts._SECONDS_TO_TIDY_UP = 1

def press():
    signal.raise_signal(signal.SIGINT)

class Pressing:
    __del__ = lambda _: press()

class HalfBuilt:
    __del__ = lambda self: self.missing

def command():
{}
    return 0

sys.exit(interrupts.run_command(command, "stopped"))
"""
FATES = {
    "raised": "press()",
    "raised in exec": "exec('press()')",
    "turned into another error": "try: press()\nfinally: raise ImportError",
    "pressed again while tidying up": "try: press()\nfinally: press(); Path('tidied').touch()",
    "leaves a half-built object": "thing = HalfBuilt(); press()",
    "swallowed": "Pressing()",
    "swallowed before a write": "Pressing(); write_atomically(Path('untrusted'), '')",
    "swallowed before long work": "Pressing(); time.sleep(600)",
}


@pytest.fixture
def keyboard():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("fate", FATES)
def test_whatever_becomes_of_ctrl_c_the_command_stops_with_one_message(fate):
    Path("program.py").write_text(PROGRAM.format(textwrap.indent(FATES[fate], "    ")))
    done = subprocess.run([sys.executable, "-m", "program"], capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (130, "stopped\n")
    assert not Path("untrusted").exists() and Path("tidied").exists() == ("tidying" in fate)


def test_ctrl_c_in_the_middle_of_a_write_keeps_the_finished_runs(keyboard, monkeypatch):
    write_array = np.lib.format.write_array

    def interrupted(*arguments, **options):
        monkeypatch.undo()
        keyboard()
        write_array(*arguments, **options)

    out = Path("out").resolve()
    monkeypatch.setattr(np.lib.format, "write_array", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick(out=out)
    resumed = quick(out=out)
    assert resumed.manifest["runs_reused"] == 2
    assert_same_tables(resumed, quick())


def test_a_second_ctrl_c_does_not_wait(keyboard):
    presses = 0
    with pytest.raises(KeyboardInterrupt), interrupts.held():
        for _ in range(3):
            presses += 1
            keyboard()
    assert presses == 2
