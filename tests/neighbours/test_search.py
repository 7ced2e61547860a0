"""The searches for many columns."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import rwcluster
from benchmarks.generated_data import embeddings
from rwcluster import _constants
from rwcluster._arrays.backend import to_host
from rwcluster._neighbours import products, tiles, waiting
from rwcluster._neighbours.cells import Cells

from ..helpers import assert_close, assert_equal, blobs, fit, start, states


def table_of(walker):
    """Return the nearest as rows of X, and their distances in its units."""
    order, rank = to_host(walker.particles.of_row), to_host(walker.particles.rank)
    other, distance = (to_host(table)[order] for table in walker.neighbourhood.nearest)
    return rank[other], distance * walker.particles.frame.unit


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_products_lose_no_neighbour_to_rounding_or_tiles(place, dtype, offset):
    X, label = blobs(400, 24, gap=3)
    X = (X + offset * (label[:, None] - 1)).astype(dtype)
    walker = start(place.put(X), memory_limit=300_000, **place.options)
    assert walker.neighbourhood.finder.way == "products"
    other, distance = table_of(walker)
    exact = cdist(X, X)
    assert_close(distance, np.sort(exact)[:, :16], 1e-5)
    assert_close(distance, np.take_along_axis(exact, other, axis=1), 1e-5)


def test_the_data_chooses_the_search():
    rng = np.random.default_rng(0)
    sheet = rng.random((20_000, 2)) @ rng.normal(size=(2, 40))
    assert start(sheet).neighbourhood.finder.way == "tree"
    assert start(rng.random((3000, 40))).neighbourhood.finder.way == "products"


@pytest.mark.parametrize("method", ["rw1", "rw2"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_step_from_the_table_is_the_papers(place, method, weighted):
    X, _ = blobs(300, 30, gap=4)
    weight = np.arange(300) % 3 + 0.5 if weighted else None
    options = {"method": method, "random_state": 1, "sample_weight": weight}
    (found,) = rwcluster.walk(place.put(X), **options, **place.options)
    (expected,) = states(X, 1, **options)
    assert expected.degree.max() > 40  # far more than the table holds
    assert_close(found.degree, expected.degree)
    assert_equal(found.target, expected.target)
    assert_close(found.positions, expected.positions)


def test_float32_stays_float32():
    walker = start(blobs(300, 40)[0].astype(np.float32))
    next(walker.steps())
    assert walker.particles.points.dtype == walker.positions.dtype == np.float32


def test_a_long_search_says_so_first(monkeypatch, capsys):
    monkeypatch.setattr(products, "_CORE_FLOPS", 1e4)
    with pytest.warns(UserWarning, match="minutes. search='approximate'"):
        fit(blobs(2000, 30)[0])
    assert "batch 1 of at most" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({}, "search='approximate'"),
        ({"engine": "array"}, "search='approximate'"),
        ({"metric": "manhattan", "max_iter": 0}, "Euclidean"),
        ({"metric": cdist, "max_iter": 0}, "Euclidean"),
    ],
)
def test_other_long_searches_say_so_too(monkeypatch, options, cure):
    for module in (waiting, tiles):
        monkeypatch.setattr(module, "LONG_SECONDS", 0)
    for module in ("waiting", "metric"):
        monkeypatch.setattr(f"rwcluster._neighbours.{module}.TRIAL_SECONDS", 0)
    with pytest.warns(UserWarning, match=f"may take .* minutes.*{cure}") as caught:
        start(blobs(2100, 8)[0], n_threads=2, **options)
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_the_step_after_a_tree_search_is_the_papers(method):
    X, options = blobs(3000, 6, gap=4)[0], {"method": method, "random_state": 1}
    assert start(X).neighbourhood.finder.way == "tree"
    (found,), (expected,) = rwcluster.walk(X, **options), states(X, 1, **options)
    assert expected.degree.max() > 40  # far more than the table holds
    assert_equal(found.degree, expected.degree)
    assert_equal(found.target, expected.target)
    assert_close(found.positions, expected.positions)


@pytest.mark.parametrize("count", [1, 40, 300])
@pytest.mark.parametrize(("dtype", "columns"), [(np.float32, 7), (np.int8, 16)])
def test_the_search_in_cells_is_exact_within_them(engine, count, dtype, columns):
    rng = np.random.default_rng(0)
    values = rng.choice([-63, -1, 0, 1, 62] if dtype == np.int8 else 9, (500, columns))
    points, cell = values.astype(dtype), rng.integers(4, size=500)
    rank, probe = rng.permutation(500), np.array([rng.permutation(5)[:2] for _ in range(21)])
    finder = start(points, **engine).neighbourhood.finder
    put, queries = finder.resources.backend.put, points[:21] + 1
    cells = Cells.of(put(points), put(rank, np.int32), put(cell, np.int32), 5)  # the last is empty
    found = finder.steps.nearest_in_cells(
        cells, put(queries), put(probe, np.int32), count, finder.resources, lambda _: None
    )
    for query, probed, nearest in zip(queries, probe, to_host(found), strict=True):
        order = np.lexsort((rank, ((values - query) ** 2).sum(axis=1)))
        assert_equal(nearest, np.r_[order[np.isin(cell[order], probed)], [-1] * count][:count])


@pytest.fixture
def _small_cells(monkeypatch):
    monkeypatch.setattr(_constants, "CELL_ROWS", 32)


@pytest.mark.usefixtures("_small_cells")
def test_the_approximate_search_finds_most_neighbours(place):
    X, label = embeddings(900, 80, clusters=5)
    walker = start(place.put(X), search="approximate", **place.options)
    assert walker.neighbourhood.finder.way == "approximate"
    other, distance = table_of(walker)
    exact = cdist(X, X)
    assert_equal(other[:, 0], np.arange(900))
    assert_close(distance, np.take_along_axis(exact, other, axis=1), 1e-5)
    assert (distance <= np.sort(exact)[:, 15:16] + 1e-6).mean() > 0.9
    model = fit(place.put(X), 5, search="approximate", **place.options)
    assert adjusted_rand_score(label, to_host(model.labels_)) > 0.95
    assert_equal(model.predict(place.put(X)), model.labels_)


def test_the_approximate_search_copes_with_rows_too_close_or_far_for_eight_bits():
    X = embeddings(9000, 100, clusters=4)[0]
    X[:600] = X[0] + 1e-3 * X[600:1200]
    X[-17:] *= 1e4
    rough, exact = (table_of(start(X, search=search))[1] for search in ("approximate", "exact"))
    found = rough <= exact[:, -1:] * (1 + 1e-5)
    assert min(found[:600].mean(), found[600:-17].mean()) > 0.95


def test_the_approximate_search_works_in_few_columns():
    X = np.random.default_rng(0).normal(size=(30_000, 9)).astype(np.float32)
    rough, exact = (start(X, search=search) for search in ("approximate", "exact"))
    assert rough.neighbourhood.finder.way == "approximate"
    assert 0.85 < (table_of(rough)[1] <= table_of(exact)[1][:, -1:] + 1e-5).mean() < 1


def test_the_approximate_search_is_seeded_and_alike_on_any_threads():
    X, _ = embeddings(12_000, 100, clusters=2)
    one, two, other = (
        fit(X, search="approximate", n_threads=threads, random_state=seed)
        for threads, seed in [(1, None), (2, None), (2, 1)]
    )
    assert_equal(one.positions_, two.positions_)
    assert_equal(one.labels_, two.labels_)
    assert (one.positions_ != other.positions_).any()


@pytest.mark.usefixtures("_small_cells")
@pytest.mark.parametrize("merge", ["graph", "centroid"])
def test_an_approximate_walk_can_go_on(merge):
    X, label = embeddings(900, 80, clusters=3)
    X[0] *= 1e9
    model = fit(X, 3, search="approximate", stop="converged", tol=1.0, merge=merge)
    assert model.n_iter_ > 3
    assert adjusted_rand_score(label, model.labels_) > 0.95


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_both_tree_searches_agree_on_any_processor(monkeypatch, columns):
    X, found = np.random.default_rng(0).normal(size=(3001, columns)).round(2), []
    for by_leaf in (False, True):
        monkeypatch.setattr("rwcluster._engines.cpu.leaf_search.SUITS_THE_PROCESSOR", by_leaf)
        found.append(start(X).neighbourhood.nearest)
    assert_equal(found[0].other, found[1].other)
    assert_close(found[0].distance, found[1].distance, 1e-12)
