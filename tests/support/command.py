"""The `ddnd` command, in this process for speed, or in its own where signals and pipes matter."""

import io
import json
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from ddnd._cli.main import execute
from support.brokers import wait_for

ROOT = Path(__file__).resolve().parents[2]
TWO_TOWNS = ROOT / "examples" / "two-towns.yaml"


def two_towns(**changes):
    """At one price of 25, north sends 90. Jointly it sends 60, at prices of 22 and 28; alone, they are 16 and 34."""
    return yaml.safe_load(TWO_TOWNS.read_text()) | changes


def written(folder, data):
    path = folder / "scenario.json"
    path.write_text(json.dumps(data))
    return path


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def command(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        execute(list(map(str, arguments)))
    return Done(ended.value.code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


class Background:
    def __init__(self, process, out, err):
        self.process, self._out, self._err = process, out, err

    def text(self):
        return self._out.read_text(errors="replace") + self._err.read_text(errors="replace")

    def wait_for(self, words, times=1):
        def has_said():
            running = self.process.poll() is None
            found = self.text().count(words) >= times
            assert found or running, self.text()
            return found

        wait_for(has_said, repr(words))

    def finish(self, stop=None):
        if stop:
            self.process.send_signal(stop)
        return Done(self.process.wait(120), self._out.read_text(), self._err.read_text())


@contextmanager
def background(folder, *arguments):
    serial = len(list(folder.glob("*.out")))
    out, err = folder / f"{serial}.out", folder / f"{serial}.err"
    with out.open("wb") as stdout, err.open("wb") as stderr:
        words = [sys.executable, "-m", "ddnd", *map(str, arguments)]
        process = subprocess.Popen(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)
    try:
        yield Background(process, out, err)
    finally:
        process.kill()
        process.wait()
