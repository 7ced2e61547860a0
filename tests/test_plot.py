"""What the pictures show."""

from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import make_blobs, make_circles
from sklearn.exceptions import NotFittedError

from rwcluster import RandomWalkClustering, plot, walk
from rwcluster._report.drawing.colours import Classes, colour_of
from rwcluster._report.drawing.dendrogram import draw_tree
from rwcluster._report.drawing.plane import View
from rwcluster._report.drawing.scatter import draw_clusters

X, Y = make_blobs([60, 50, 40], centers=[(0, 0), (12, 1), (5, 11)], random_state=0)


def new_axes(layout="constrained"):
    return FigureCanvasAgg(Figure(layout=layout)).figure.add_subplot()


def drawn(X, labels, **options):
    return plot.clusters(X, labels, ax=new_axes(), **options)


def points(ax):
    return np.asarray(ax.collections[0].get_offsets())


def colours(ax):
    return [to_hex(colour) for colour in ax.collections[0].get_facecolors()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def badges(ax):
    return {text.get_text(): text for text in ax.texts if isinstance(text, Annotation)}


@pytest.fixture(scope="module")
def model():
    return RandomWalkClustering(3).fit(X)


def test_rows_are_drawn_in_order_with_a_legend():
    ax = drawn(X, np.where(np.arange(150) < 7, -1, np.repeat([0, 2, 5], 50)))
    assert_allclose(points(ax), X)
    assert legend(ax) == ["0 (43)", "2 (50)", "5 (50)", "noise (7)"]
    swatches = [to_hex(handle.get_color()) for handle in ax.get_legend().legend_handles]
    assert swatches == [colours(ax)[row] for row in (7, 50, 100, 0)]
    assert set(badges(ax)) == {"0", "2", "5"}


@pytest.mark.parametrize("layout", ["constrained", None])
def test_many_clusters_stay_readable(layout):
    X, y = make_blobs(2000, centers=40, center_box=(-40, 40), random_state=0)
    ax = plot.clusters(X, y, ax=new_axes(layout))
    ax.figure.canvas.draw()
    assert legend(ax)[12:] == ["and 28 more"]
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 < box.x1 <= ax.figure.bbox.x1
    boxes = [badge.get_bbox_patch().get_window_extent() for badge in badges(ax).values()]
    assert len(boxes) == 40
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_ring_is_named_on_the_ring():
    X, y = make_circles(400, noise=0.03, factor=0.4, random_state=0)
    found = badges(drawn(X, y))
    assert_allclose([np.hypot(*found[name].xy) for name in "01"], [1, 0.4], atol=0.06)
    assert all(tuple(badge.xyann) == (0, 0) for badge in found.values())


def test_a_tiny_cluster_is_not_hidden_by_its_name():
    ax = drawn(X + 1000 * np.c_[Y, Y == 1], Y)
    ax.figure.canvas.draw()
    for badge in badges(ax).values():
        box = badge.get_bbox_patch().get_window_extent()
        assert not box.count_contains(ax.transData.transform(points(ax)))


@pytest.mark.parametrize("dtype", [np.int8, float, object, "Int64", "category"])
def test_colour_follows_the_label(dtype):
    labels = np.array([5, -1, 2])[Y]
    assert colours(drawn(X, pd.Series(labels).astype(dtype))) == list(map(colour_of, labels))


def test_colours_are_distinct():
    assert len({colour_of(label) for label in range(-1, 38)}) == 39


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_classes_may_be_text_or_missing(dtype):
    ax = drawn(X, pd.Series(np.array(["None", "cat", None])[Y], dtype=dtype))
    assert legend(ax) == ["None (60)", "cat (50)", "noise (40)"]


def test_arrays_of_any_library(backend):
    ax = drawn(backend.put(X), backend.put(Y))
    assert_allclose(points(ax), X)
    assert colours(ax) == list(map(colour_of, Y))


@pytest.mark.parametrize("leaves", [3, 30, 1000])
@pytest.mark.parametrize("numbers", [(0, 1, 2), (5, 0, 2)])
def test_the_tree_has_the_colours_of_the_scatter(model, leaves, numbers):
    labels = np.array(numbers)[model.labels_]
    labels[np.arange(150) % 3 > 0] = -1  # noise outnumbers every cluster
    ax = new_axes()
    draw_tree(ax, model.linkage(), Classes.of(labels), 3, [3, 2], leaves)
    lines, sizes = ax.collections[0], [int(tick.get_text()) for tick in ax.get_xticklabels()]
    assert (len(sizes), sum(sizes)) == (min(leaves, 150), 150)
    cut = ax.lines[0].get_ydata()[0]
    stems = {
        line[0, 0]: to_hex(colour)
        for line, colour in zip(lines.get_segments(), lines.get_colors(), strict=True)
        if line[0, 1] < cut < line[1, 1]
    }
    in_scatter = dict(zip(labels, colours(drawn(X, labels)), strict=True))
    named = {int(name): stems[badge.xy[0]] for name, badge in badges(ax).items()}
    assert named == {number: in_scatter[number] for number in numbers}
    if leaves == 3:
        assert [sizes[int(badges(ax)[str(number)].xy[0])] for number in numbers] == [60, 50, 40]


def test_a_branch_of_several_clusters_is_not_named(model):
    assert len(badges(plot.hierarchy(model, leaves=2, ax=new_axes()))) == 1


def test_a_map_is_in_degrees_with_longitude_across():
    places = np.array([(59.9, 10.8), (55.7, 12.6), (64.1, -2.0)])
    ax = drawn(np.radians(places), [0, 1, 2], metric="haversine")
    assert_allclose(points(ax), places[:, ::-1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude (degrees)", "latitude (degrees)")
    assert ax.get_aspect() == pytest.approx(2, 0.01)
    with pytest.raises(ValueError, match="radians"):
        drawn(places, [0, 1, 2], metric="haversine")


def test_a_map_holds_together_over_the_date_line():
    places = np.radians(np.c_[X[:, 0], (X[:, 1] + 360) % 360 - 180])
    states = walk(places, metric="haversine")
    ax = plot.trails(places, states, Y, metric="haversine", ax=new_axes())
    paths = np.array(ax.collections[0].get_segments())
    assert_allclose(paths[:, 0], X[:, ::-1] + [180, 0])
    assert np.ptp(paths[..., 0]) < 20
    assert ax.xaxis.get_major_formatter()(185, 0) == "\N{MINUS SIGN}175"


@pytest.mark.parametrize("columns", [2, 5])
def test_cosine_ignores_the_lengths_of_rows(columns):
    rows = np.random.default_rng(0).normal(size=(150, columns))
    rows[0] = 0
    found = [points(drawn(rows * by, Y, metric="cosine")) for by in (1, 2.0 ** Y[:, None])]
    assert_allclose(*found)


def test_axes_are_equal_only_for_comparable_spreads():
    assert drawn(X, Y).get_aspect() == 1
    assert drawn(X * [1, 1000], Y).get_aspect() == "auto"
    assert drawn(np.c_[X, 1000 * Y], Y).get_aspect() == "auto"
    assert drawn(X[:, :1], Y).get_ylabel() == "row"


def test_names_are_drawn_literally(monkeypatch):
    written = set()

    def record(self, gc, x, y, text, font, angle, ismath=False, mtext=None):
        assert not ismath
        written.add(text)

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    names, classes = ["price $ (in $)", r"a_b^\c \$"], ["_x", r"$\no$", "a" * 99 + "z"]
    drawn(pd.DataFrame(X, columns=names), np.array(classes)[Y]).figure.canvas.draw()
    assert {*names, "_x", "_x (60)", r"$\no$", r"$\no$ (50)"} <= written
    assert any(text.endswith("az (40)") for text in written)
    assert max(map(len, written)) < 30


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_are_drawn_by_their_numeric_columns(library):
    frame = library.DataFrame({"id": ["a"] * 150, "x": X[:, 0], "old": Y > 0, "y": X[:, 1]})
    ax = drawn(frame, Y)
    assert_allclose(points(ax), X)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    walked = frame[["x", "old", "y"]]
    for rows, ends in ((X, [0, 1]), (walked, [0, 2])):
        state = next(walk(rows))
        paths = plot.trails(walked, [state], ax=new_axes()).collections[0].get_segments()
        assert_allclose(np.array(paths)[:, 1], state.positions[:, ends])


def test_gaps_are_left_out_or_filled():
    rows = np.c_[X, Y]
    rows[3, 0] = np.nan
    ax = drawn(rows[:, :2], Y)
    assert_allclose(points(ax), np.delete(X, 3, axis=0))
    assert colours(ax) == list(map(colour_of, np.delete(Y, 3)))
    filled = np.nan_to_num(rows, nan=np.nanmean(rows[:, 0]))
    assert_allclose(points(drawn(rows, Y)), points(drawn(filled, Y)))


def test_the_caller_may_describe_the_columns():
    view = View(names=["age", "pay"], note="the scaled columns")
    assert draw_clusters(X, Y, view, new_axes()).get_ylabel() == "pay"
    rows = np.r_[np.diag([3.0, 2, 1]), -np.diag([3.0, 2, 1])]
    title = draw_clusters(rows, None, view, new_axes()).get_xlabel()
    assert title == "principal component 1 of the scaled columns\n(64% of the variance)"


def test_an_animation_ends_where_the_walk_does(tmp_path):
    states, ax = list(walk(X)), new_axes()
    plot.animation(X, states, Y, ax=ax).save(tmp_path / "walk.gif", writer="pillow", dpi=30)
    assert_allclose(ax.collections[-1].get_offsets(), states[-1].positions)
    assert len(legend(ax)) == len(badges(ax)) == 3


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (4, 2), (4, 3)])
@pytest.mark.parametrize("label", [-1, 0])
def test_rows_without_any_spread(shape, label, metric):
    drawn(np.zeros(shape), [label] * shape[0], metric=metric).figure.canvas.draw()


@pytest.mark.parametrize(
    ("rows", "message"),
    [(X[:9], "9 rows"), (X * np.nan, "nothing to draw"), (sparse.csr_array(X), "Sparse")],
)
def test_what_cannot_be_drawn(rows, message):
    with pytest.raises(ValueError, match=message):
        drawn(rows, Y)


def test_noise_in_a_list_of_names():
    assert Classes.of(["a", np.nan, -1, "b"]).of_row.tolist() == [0, -1, -1, 1]


def test_a_walk_or_a_model_that_does_not_fit_the_call():
    rows = make_blobs(100, random_state=0)[0]
    with pytest.raises(ValueError, match="walk has 50 rows, but X has 100"):
        plot.trails(rows, walk(rows[:50]), ax=Figure().subplots())
    with pytest.raises(NotFittedError):
        plot.walk_lengths(RandomWalkClustering())
