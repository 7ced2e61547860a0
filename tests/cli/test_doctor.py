"""A sound engine passes the doctor's check in full, and a fault in one particle fails it."""

import math
import sys
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rwcluster._cli import doctor, reference
from rwcluster._neighbours import radius
from rwcluster._walk import tables
from rwcluster._walk.dice import step_key, uniforms
from rwcluster._walk.tables import TableStepper

reference_walk = cache(reference.reference_walk)
IN_FULL = f"ok: {reference.ROWS} of {reference.ROWS} particles agree"


@pytest.fixture(autouse=True)
def one_search(monkeypatch):
    monkeypatch.setattr(doctor, "reference_walk", reference_walk)


@pytest.fixture
def numpy_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "array_api_compat.cupy", None)
    monkeypatch.setitem(sys.modules, "array_api_compat.torch", None)


def check(method, dtype=np.float32):
    X, expected = reference_walk(method)
    return doctor._check(X.astype(dtype), expected, method, "numpy", "array")


def test_every_engine_passes_in_full(cli):
    outcome = cli("doctor")
    assert outcome.code == 0, outcome.out
    assert outcome.out.count(IN_FULL) == outcome.out.count(" rw") >= 8


def test_a_required_backend_must_be_there(cli, numpy_alone):
    assert cli("doctor --require cupy").code == 1


def test_a_wrong_degree_fails_only_its_engine(cli, numpy_alone, monkeypatch):
    degrees = TableStepper.degrees
    monkeypatch.setattr(TableStepper, "degrees", lambda *arguments: degrees(*arguments) + 1)
    outcome = cli("doctor")
    assert outcome.code == 1
    assert outcome.out.count("MISMATCH") == outcome.out.count(IN_FULL) == 4


@pytest.mark.parametrize("seed", range(1, 5))
def test_passing_depends_on_no_seed(seed):
    X, expected = reference_walk("rw2", seed)
    for engine in ("array", "compiled", "dense"):
        agrees, verdict = doctor._check(X.astype(np.float32), expected, "rw2", "numpy", engine)
        assert agrees, verdict


def test_the_islands_are_apart_and_their_particles_move():
    X, expected = reference_walk("rw2")
    island = np.arange(len(X)) // reference._ISLAND
    for positions in (X, *expected.positions):
        assert cdist(positions, positions)[island[:, None] != island].min() > 1.1
    assert (expected.target != np.arange(len(X))).mean() > 0.95


@pytest.mark.parametrize("tie", ["radius", "collision", "likeliest", "draw"])
def test_each_kind_of_tie_is_seen(tie):
    state = reference._states(reference_walk("rw2")[0], "rw2", engine="dense")[0]
    assert reference.margins(state, "rw2").min() >= reference.MARGIN
    distance, probability = state.matrices.distance[0], state.matrices.probability[0]
    if tie == "likeliest":
        distance[1:3], probability[1:3] = 0.5, 0.2
    elif tie == "draw":
        probability[0] = uniforms(np, step_key(0, 1), np.arange(1), 1)[0, 0] * 2.0**-33
    else:
        distance[1] = 1.0 if tie == "radius" else math.log(1.1)
    assert np.flatnonzero(reference.margins(state, "rw2") < reference.MARGIN).tolist() == [0]


@pytest.mark.parametrize("method", ["rw1", "rw2"])
@pytest.mark.parametrize(
    ("part", "change", "dtype"),
    [
        ("positions", 1e-3, np.float32),
        ("positions", 1e-7, np.float64),
        ("positions", np.nan, np.float32),
        ("target", 1, np.float32),
    ],
)
def test_a_fault_in_one_particles_last_step_fails(monkeypatch, method, part, change, dtype):
    step = TableStepper.step

    def faulty(self, state, rules, share):
        moves = step(self, state, rules, share)
        if state.number == reference.STEPS:
            getattr(moves, part)[7] += change
        return moves

    monkeypatch.setattr(TableStepper, "step", faulty)
    agrees, verdict = check(method, dtype)
    assert not agrees
    assert verdict.startswith(f"MISMATCH: {reference.ROWS - 1} of")


def test_other_dice_fail(monkeypatch):
    reference_walk("rw2")
    monkeypatch.setattr(tables, "step_key", lambda seed, step: step_key(seed + (step == 3), step))
    assert [check(method)[0] for method in ("rw1", "rw2")] == [True, False]


def test_a_wrong_radius_or_an_error_fails(monkeypatch):
    reference_walk("rw1")
    monkeypatch.setattr(radius, "median", lambda values: 1.001 * float(np.median(values)))
    agrees, verdict = check("rw1")
    assert not agrees
    assert "radius" in verdict
    monkeypatch.setattr(TableStepper, "step", lambda *_: 1 / 0)
    assert check("rw1") == (False, "FAILED: ZeroDivisionError: division by zero")
