import csv
import io
import sys
from typing import NamedTuple

import numpy as np
import pytest

from rwcluster._cli import main

from .helpers import blobs

COMMAND = [sys.executable, "-m", "rwcluster"]
POINTS, LABEL = blobs(60)
POINTS = POINTS.round(2)
NAMES = [f"café {i}" for i in range(60)]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return list(csv.reader(io.StringIO(self.out)))

    @property
    def labels(self):
        return [int(row[-1]) for row in self.rows[1:]]

    def fails_with(self, *parts):
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert self.code in (1, 2)
        assert errors == self.err.splitlines()[-1:], self.err
        assert all(part in errors[0] for part in parts), self.err
        return not self.out


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


def text(delimiter=",", header="x,y,name", decimal=".", end="\n", named=True):
    rows = [header.split(",")] if header else []
    for point, name in zip(POINTS, NAMES, strict=True):
        rows.append([f"{value:.2f}".replace(".", decimal) for value in point] + [name] * named)
    return "".join(delimiter.join(row) + end for row in rows)


def save_blobs(path, rows=600):
    np.save(path, blobs(rows, gap=4)[0])
