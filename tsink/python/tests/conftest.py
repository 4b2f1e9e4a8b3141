import subprocess
import sys
import textwrap

import pytest

import tsink


@pytest.fixture
def db(tmp_path):
    """A store that counts nanoseconds."""
    with tsink.open(tmp_path / "ns", sync="os") as store:
        yield store
        store.verify()


@pytest.fixture
def seconds(tmp_path):
    """A store that counts seconds."""
    with tsink.open(tmp_path / "s", precision="s", sync="os") as store:
        yield store
        store.verify()


@pytest.fixture
def run(tmp_path):
    """Runs a program in an interpreter of its own, and returns what it prints."""

    def run(program, status=0):
        command = [sys.executable, "-c", textwrap.dedent(program)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        return done.stdout.splitlines()

    return run
