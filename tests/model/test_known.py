"""Fits that follow some known labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.datasets import load_digits, make_moons

from rwcluster import RandomWalkClustering

from ..helpers import assert_equal, blobs, kinds_of_input, same_partition
from .test_edits import assert_whole

X, LABEL = blobs(300)
KINDS = {name: kind for name, kind in kinds_of_input(X).items() if name != "paper"}


def fit(X, known, n_clusters=None, sample_weight=None, **parameters):
    """`known` may be a dictionary of labels by row."""
    if isinstance(known, dict):
        known = [known.get(row) for row in range(X.shape[0])]
    return RandomWalkClustering(n_clusters, **parameters).fit(X, None, sample_weight, known)


def names(model):
    return np.array([*model.cluster_names_, "noise"], object)[model.labels_]


@pytest.mark.parametrize("kind", KINDS)
def test_equal_labels_join_and_a_cluster_with_none_stays(kind, tmp_path):
    rows, parameters = KINDS[kind]
    model = fit(rows, {0: "ends", 2: "ends"}, **parameters)
    assert (names(model) == np.where(LABEL == 1, None, "ends")).mean() > 0.95
    assert model.n_clusters_ == 2
    assert_whole(model, rows, tmp_path)


@pytest.mark.parametrize("rows", [600, 20_000])
def test_different_labels_divide_a_cluster_between_them(rows):
    bar = np.random.default_rng(0).random((rows, 2)) * [10, 1]
    order = np.argsort(bar[:, 0])
    for left, right in [(0.1, 0.3), (0.7, 0.9)]:
        model = fit(bar, {order[int(rows * left)]: "west", order[int(rows * right)]: "east"})
        assert model.n_clusters_ == 2
        assert_equal(names(model)[bar[:, 0] < 10 * left], "west")
        assert_equal(names(model)[bar[:, 0] > 10 * right], "east")
        assert model.cluster_support_.max() < 0.5


def test_labels_follow_the_shapes():
    moons, label = make_moons(800, noise=0.09, random_state=0)
    tips = [np.argmin(moons[:, 0]), np.argmax(moons[:, 0])]
    assert (names(fit(moons, dict(zip(tips, [0, 1], strict=True)), 2)) == label).mean() > 0.98


def test_many_known_rows_draw_the_border_even_inside_the_groups():
    square = np.random.default_rng(0).random((40_000, 2))
    side = (square[:, 0] > 0.3 + 0.1 * np.sin(9 * square[:, 1])) * 1
    known = np.where(np.arange(40_000) % 10 == 0, side, -1)
    found = names(fit(square, known, 2))
    assert_equal(found[::10], side[::10])
    assert (found == side).mean() > 0.985


def test_a_few_wrong_labels_move_little_but_their_own_rows():
    digits, label = load_digits(return_X_y=True)
    known = np.where(np.arange(len(label)) < 50, label, -1)
    right = fit(digits, known, 10)
    known[:5] = (known[:5] + 5) % 10
    wrong = fit(digits, known, 10)
    assert_equal(names(wrong)[:50], known[:50])
    assert (names(right) == label).mean() > 0.9
    assert (names(wrong) == label).mean() > (names(right) == label).mean() - 0.07


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_the_count_is_met(count):
    rows, label = blobs(500, count=5)
    model = fit(rows, {0: "a", 1: "b"}, count)
    assert model.n_clusters_ == len(set(model.labels_)) == count
    assert sorted(filter(None, model.cluster_names_)) == ["a", "b"]
    assert count > 5 or set(names(model)[label == 0]) == {"a"}
    assert list(names(model)[:2]) == ["a", "b"]


@pytest.mark.parametrize(
    "convert",
    [
        list, tuple, lambda v: np.array(v, object), pd.Series, pd.Categorical, pl.Series, pa.array,
        lambda v: pd.Series(v).convert_dtypes(),
        lambda v: np.array([-1 if cell is None else cell for cell in v]),
        lambda v: np.array([np.nan if cell is None else cell for cell in v]),
        lambda v: np.ma.array([v[0] if c is None else c for c in v], mask=[c is None for c in v]),
        lambda v: [" " if cell is None else cell for cell in v],
        lambda v: [np.nan if cell is None else cell for cell in v],
    ],
)  # fmt: skip
@pytest.mark.parametrize("labels", [["b", "a"], [7, 0]])
def test_known_comes_in_any_form(convert, labels):
    model = fit(X, convert(labels + [None] * 298))
    assert list(names(model)[3:6]) == [*labels, None]
    assert {type(name) for name in model.cluster_names_} == {type(labels[0]), type(None)}


def test_no_known_row_is_a_plain_fit_and_y_is_ignored():
    plain = RandomWalkClustering().fit(X, np.arange(300))
    assert plain.cluster_names_ == [None] * 3
    assert_equal(fit(X, [-1] * 300).labels_, plain.labels_)
    assert fit(X[:1].repeat(4, axis=0), {2: "all"}).cluster_names_ == ["all"]


def test_every_row_may_be_known():
    label = np.random.default_rng(0).integers(140, size=300)
    assert_equal(names(fit(X, label)), label)


@pytest.mark.parametrize("parameters", [{"n_walks": 4}, {"stop": "converged"}, {"scale": "auto"}])
def test_known_rows_with_other_ways_to_fit(parameters, tmp_path):
    model = fit(X, {0: "a", 3: "b", 1: "c", 2: "c"}, **parameters)
    assert list(names(model)[:4]) == ["a", "c", "c", "b"]
    assert_equal(names(model)[LABEL > 0], "c")
    assert_whole(model, X, tmp_path)


def test_a_known_row_is_never_noise():
    model = fit(np.r_[X, [[60, -60], [-70, 50]]], {0: "a", 300: "a"}, noise=True)
    assert list(names(model)[[0, 300, 301]]) == ["a", "a", "noise"]
    assert model.probabilities_[300] > 0


def test_updates_keep_the_labels_and_take_new_ones():
    rows, label = blobs(800, count=4)
    old = (label < 3) & (np.arange(800) < 400)
    model = fit(rows[old], {0: "ends", 2: "ends"})
    before = model.labels_
    model.partial_fit(rows[~old], known=["new"] + [None] * (len(rows[~old]) - 1))
    assert_equal(model.predict(rows[old]), before)
    assert_equal(names(model), np.array(["ends", None, "ends", "new"])[label[~old]])


def test_names_follow_edits():
    model = fit(X, {0: "a", 1: "b"})
    a, b, rest = model.labels_[:3]
    assert names(model.join_clusters(a, rest))[2] == "a"
    joined = model.join_clusters(a, b)
    assert joined.cluster_names_ == [None] * 3
    joined.partial_fit(X[:3] + 0.01, known=["a", None, "c"])
    assert list(joined.labels_) == [min(a, b), min(a, b), rest]
    assert same_partition(model.recut(1).partial_fit(X + 0.01).labels_, np.zeros(300))


def test_after_an_edit_a_new_label_names_its_cluster_or_starts_one():
    model = fit(X, None).join_clusters([0, 1])
    inside, far = X[model.labels_ == 2][:9] + 0.01, X[:30:3] - 50
    model.partial_fit(np.r_[inside, far], known=["in"] + [None] * 17 + ["far"])
    assert model.cluster_names_ == [None, None, "in", "far"]
    assert_equal(model.labels_, [2] * 9 + [3] * 10)


def test_a_row_that_changed_cluster_is_no_level_of_its_own():
    model = fit(X, {0: "a", 3: "a", 1: "b", 4: "b", 7: "b", 10: "a"})
    assert np.bincount(model.cut(5)).min() >= 5


def test_rows_that_take_no_part_are_not_known():
    with pytest.warns(UserWarning, match="labels of 1 known row are not used"):
        model = fit(X, {0: "a", 1: "b"}, sample_weight=np.arange(300) > 0)
    assert list(names(model)[:3]) == [None, "b", None]


@pytest.mark.parametrize(
    ("known", "parameters", "message"),
    [
        ({4: "a", 300: "b"}, {}, r"Rows 4 and 300 are equal .* 'a' and 'b'"),
        ({0: 1, 1: 2, 2: 3}, {"n_clusters": 2}, "3 different labels.*n_clusters=2"),
        (["a"] * 5, {}, "each of the 301 rows.*shape \\(5,\\)"),
        ("a", {}, "It is a str"),
        ({0: b"a"}, {}, "a bytes. Give labels as text or numbers"),
        ({0: 1}, {"merge": "centroid"}, "needs merge='graph'"),
        ({0: 1}, {"backend": "dask"}, "known needs all rows in one place"),
    ],
)
def test_contradictions_are_named(known, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(np.r_[X, X[4:5]], known, **parameters)
