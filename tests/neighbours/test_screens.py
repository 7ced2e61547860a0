"""The lower bounds that screen pairs. None may lose a neighbour."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.generated_data import embeddings
from rwcluster._arrays.backend import to_host
from rwcluster._neighbours import screen as screens
from rwcluster._neighbours.products import nearest_by_products
from rwcluster._neighbours.screen import EightBits, Screen, choose_screen, middle
from rwcluster._neighbours.search import Finder

from ..helpers import assert_close, assert_equal, fit, start

ROWS, COLUMNS = 230, 53  # neither fills a tile


def hard_tables():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(ROWS, COLUMNS))
    outliers = plain * np.where(np.arange(ROWS) % 40, 1, 10.0 ** rng.integers(2, 14, ROWS))[:, None]
    return {
        "plain": plain,
        "ties": rng.integers(2, size=plain.shape) * (rng.random(COLUMNS) < 0.3),
        "extremes": rng.choice([-1.0, 1.0], plain.shape),  # every product is at its largest
        "outliers": outliers,
        "uneven columns": plain * 10.0 ** rng.uniform(-6, 4, COLUMNS),
        "far clusters": plain * 1e-3 + 100 * rng.normal(size=(3, COLUMNS))[np.arange(ROWS) % 3],
        "near copies": plain[np.arange(ROWS) % 9] + 1e-6 * plain,
        "a plane": plain[:, :2] @ rng.normal(size=(2, COLUMNS)),
        "tiny": plain * np.where(np.arange(ROWS) % 3, 1, 1e-18)[:, None],
        "underflowing": plain * np.where(np.arange(ROWS) % 3, 1, 1e-22)[:, None],
    }


TABLES = hard_tables()


def every_screen(points, bits):
    plain = Screen(middle(points))
    return [plain, plain._replace(bits=bits), *screens._projections(points, plain, [8, 32], bits)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", TABLES)
def test_every_bound_is_a_lower_bound(engine, name, dtype):
    finder = start(TABLES["plain"], **engine).neighbourhood.finder
    X, put = TABLES[name].astype(dtype), finder.resources.backend.put
    points, rows, true = put(X), put(np.arange(ROWS), np.int32), cdist(X, X, "sqeuclidean")
    for screen in every_screen(points, finder.steps.eight_bits or EightBits(63, 2.0, 12)):
        block = screen.block(points, rows)
        assert (to_host(block.lower_bounds(block)) <= true).all()
        limit = float(np.quantile(true, 0.05))
        close = to_host(finder.steps.close_entries(block, block, limit))
        assert np.isin(np.flatnonzero(true <= limit), close).all()


def test_the_bounds_are_tight(backend):
    X = TABLES["a plane"] + 0.01 * TABLES["plain"]
    points, rows, true = backend.put(X), backend.put(np.arange(ROWS), np.int32), cdist(X, X) ** 2
    for screen in every_screen(points, EightBits(127, 2.0, 12)):
        block = screen.block(points, rows)
        assert np.median(to_host(block.lower_bounds(block)) / (true + np.eye(ROWS))) > 0.95


@pytest.mark.parametrize("name", list(TABLES)[:-1])  # a GPU takes subnormal squares for ties
def test_every_screen_gives_the_same_neighbours(engine, name, monkeypatch):
    finder = start(TABLES[name], **engine).neighbourhood.finder
    points, rank, steps = finder.particles.points, finder.particles.rank, finder.steps
    monkeypatch.setattr(steps.selection, "side", 100)
    monkeypatch.setattr(steps.selection, "eight_bit_side", 100)
    X, order = to_host(points), np.argsort(to_host(rank))
    for queries in (points, points[5:60] * 1.5):
        squares = cdist(to_host(queries), X[order], "sqeuclidean").astype(np.float32)
        expected = order[np.argsort(squares, axis=1, kind="stable")[:, :9]]
        for screen in every_screen(points, steps.eight_bits or EightBits(63, 2.0, 12)):
            found = nearest_by_products(points, rank, queries, 9, steps, finder.resources, screen)
            assert_equal(found, expected)


def test_the_sample_chooses_the_screen():
    def chosen(X, bits=EightBits(127, 4.0, 12)):  # noqa: B008
        screen = choose_screen(X, X, 16, bits)
        return screen.bits is not None, screen.axes is not None

    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 200)).astype(np.float32)
    assert chosen(X) == (True, False)
    assert (
        chosen(X, None) == chosen(X, EightBits(127, 0.5, 12)) == chosen(X[:300]) == (False, False)
    )
    assert chosen(X + np.float32(30) * X[np.arange(3000) % 2]) == (False, False)  # too coarse
    flat = rng.normal(size=(70_000, 12)).astype(np.float32) @ X[:12, :100]
    assert chosen(flat, EightBits(127, 0.5, 12)) == (False, True)


def test_a_fit_in_eight_bits_is_the_fit_in_float32(monkeypatch):
    X, _ = embeddings(2500, 130, clusters=6)
    found, finder = fit(X), start(X).neighbourhood.finder
    if finder.steps.eight_bits.speed <= 1:
        pytest.skip("this processor has no 8-bit products")
    assert finder.screen.bits
    monkeypatch.setattr(Finder, "screen", Screen(middle(finder.particles.points)))
    expected = fit(X)
    assert_equal(found.labels_, expected.labels_)
    assert_close(found.positions_, expected.positions_, 0)


def test_each_kind_of_instruction_multiplies_exactly():
    from rwcluster._engines.cpu import dots
    from rwcluster._runtime.jit import _compiling

    rng = np.random.default_rng(0)
    for kind in dots.available():
        multiply, most = dots.tile_product(kind), kind.levels
        rows, points = rng.integers(-most, most + 1, (2, dots.PANEL, 80))
        rows[:2], points[:2] = [[most], [-most]], [[most], [-most]]
        raised = (points + most + 1).astype(np.uint8).view(np.int32)
        order, tile = rng.permutation(9).astype(np.int32), np.zeros((dots.ROWS, dots.PANEL), "i4")
        with _compiling() as numba:
            run = numba.njit(lambda a, b, c, d: multiply(a, b, (1, 20), c, d))  # noqa: B023
            run(rows.astype(np.int8).view(np.int32), order, raised.T.copy(), tile)
        assert_equal(tile, rows[order[1:]] @ (points + most + 1).T)
