"""Columns that wrap around."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import rwcluster
from rwcluster._arrays.backend import to_host

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition, start, with_gaps

SIDE = 40.0
CENTRES = np.array([[0, 0, 0], [20, 0, 20], [20, 20, 10], [0, 20, 30]])
LABEL = np.arange(600) % 4
BOX = (CENTRES[LABEL] + np.random.default_rng(0).normal(size=(600, 3))) % SIDE


def apart(a, b, period=SIDE):
    return np.abs((np.asarray(a) - b + period / 2) % period - period / 2)


def test_a_cluster_crosses_the_corner_of_a_box(place):
    assert fit(BOX).n_clusters_ > 4
    model = fit(place.put(BOX), periods=SIDE, **place.options)
    assert same_partition(model.labels_, LABEL)
    assert_equal(model.labels_, fit(BOX, periods=SIDE).labels_)
    labels, centres, positions = (
        to_host(found) for found in (model.labels_, model.cluster_centers_, model.positions_)
    )
    assert apart(centres[labels[:4]], CENTRES).max() < 0.3
    assert 0 < apart(positions, BOX).max() < model.radius_
    for found in (centres, positions):
        assert 0 <= found.min() <= found.max() < SIDE
    assert_equal(model.predict(place.put(BOX + SIDE * np.array([1, -3, 0]))), labels)


def test_the_distance_is_the_chord():
    walker = start(BOX, periods=[SIDE, None, SIDE])
    particles, nearest = walker.particles, walker.neighbourhood.nearest
    rows = BOX[particles.rank]
    steps = rows[:, None] - rows[nearest.other]
    steps[..., ::2] = SIDE / np.pi * np.sin(np.pi * steps[..., ::2] / SIDE)
    assert_close(nearest.distance * particles.frame.unit, np.linalg.norm(steps, axis=2))


@pytest.mark.parametrize("first", [0, -SIDE / 2, 1000.5])
@pytest.mark.parametrize("scale", [None, "zscore", "minmax"])
def test_where_the_box_starts_changes_nothing(first, scale):
    moved = (BOX + 7) % SIDE + first
    model = fit(moved, periods=SIDE, scale=scale)
    assert same_partition(model.labels_, LABEL)
    for found in (model.cluster_centers_, model.positions_):
        assert first <= found.min() <= found.max() < first + SIDE + 0.2 * (first > 0)


def test_both_faces_are_one_place():
    X = np.array([[0.0], [360], [-360], [180], [-180]], np.float32).repeat(20, axis=0)
    model = fit(X, periods=360)
    assert_equal(model.labels_, np.repeat([0, 1], [60, 40]))
    assert model.positions_.dtype == np.float32
    assert model.positions_.max() < 360


def test_an_angle_among_other_columns_of_a_frame(tmp_path):
    X, label = blobs(450, gap=14)
    kind = pd.Categorical.from_codes(label, list("abc"))
    frame = pd.DataFrame({"size": X[:, 0], "wind": X[:, 1] * 12 % 360, "kind": kind})
    frame[["size", "wind"]] = with_gaps(frame[["size", "wind"]].to_numpy(), 0.01)
    model = fit(frame, periods={"wind": 360}, scale="zscore", missing="nearest")
    assert same_partition(model.labels_, label)
    assert apart(model.cluster_centers_[model.labels_[0], 1], 0, 360) < 3
    assert "a circle of length 360" in str(model.scaling_)
    model.save(tmp_path / "m")
    for opened in (rwcluster.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert opened.periods == {"wind": 360}
        assert_equal(opened.predict(frame.assign(wind=frame.wind - 720)), model.labels_)
        assert_equal(opened.partial_fit(frame[:90]).labels_, model.labels_[:90])


def shifts(start):
    """Return a night shift around midnight, a larger day shift, and what each is paid."""
    night, noise = np.arange(600) % 3 == 0, np.random.default_rng(0).normal(size=(2, 600))
    hour = np.where(night, 0.2, 9) + noise[0]
    return pd.DataFrame({"hour": (hour - start) % 24 + start, "pay": 20 + 4 * night + noise[1]})


@pytest.mark.parametrize("start", [0, -12, 5])
@pytest.mark.parametrize("named", [True, False])
def test_profiles_go_round_the_boundary(start, named):
    frame = shifts(start)
    X = frame if named else frame.to_numpy()
    model = fit(X, periods=[24, None])
    found = model.describe(frame[["pay", "hour"]] if named else X)
    name, plain = "hour" if named else "column 0", shifts(-12).hour.groupby(model.labels_)
    assert [row["column_1"] for row in found] == [name] * 2
    typical, means = [row["typical_1"] for row in found], found.heat_map()[name]
    assert apart(typical, plain.median(), 24).max() < 0.02
    assert apart(means, plain.mean(), 24).max() < 0.02
    assert start <= min(*typical, *means) <= max(*typical, *means) < start + 24.2


def test_a_page_goes_round_the_boundary(cli):
    shifts(0).to_csv("in.csv", index=False)
    done = cli("fit in.csv --period hour=24 --report page.html")
    assert re.search(r"cluster 1: hour \(0\.\d+\), high pay", done.err)
    page = Path("page.html").read_text()
    assert re.search(r"middle half 23\.\d+ to 0\.\d+", page)
    day, night = re.search(r"<th>hour</th><td>.*?</td>(<td.*?</td>)(<td.*?</td>)", page).groups()
    assert re.search(r"230 97 60.*>(9|8\.9|9\.1)<", day)
    assert re.search(r"66 146 214.*>0\.\d+<", night)


@pytest.mark.parametrize("periods", [None, {"same": 24}])
def test_rounding_does_not_set_clusters_apart_on_a_constant_column(periods):
    frame = shifts(-12).assign(same=0.1)
    (*_, line) = fit(frame, periods=periods).describe(frame)._means
    assert (line.name, line.explained) == ("same", 0)
    assert_close(line.means, [0.1, 0.1])


def test_the_walk_stays_in_the_box():
    (*_, last) = rwcluster.walk(BOX, periods=SIDE)
    assert_close(last.positions, fit(BOX, periods=SIDE).positions_)


def test_the_command_line(cli):
    pd.DataFrame(BOX, columns=list("xyz")).to_csv("in.csv", index=False)
    done = cli("fit in.csv --period x=40 --period y=40 --period z=40 --save-model m")
    assert same_partition(done.labels, LABEL)
    assert cli("predict m in.csv").labels == done.labels
    assert cli("fit in.csv --period w=40").fails_with("'w'", "x, y, z")
    assert cli("fit in.csv --period x").fails_with("=")


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (BOX, {"periods": 0}, "Each of periods"),
        (BOX, {"periods": {0: np.inf}}, "Each of periods"),
        (BOX, {"periods": [1, 2]}, "2 entries"),
        (BOX, {"periods": {3: 1}}, "column 3"),
        (BOX, {"periods": 1, "metric": "cosine"}, "needs metric='euclidean'"),
        (BOX, {"periods": 1, "scale": "auto"}, "sine and its cosine"),
        (sparse.csr_array(BOX), {"periods": 1}, "dense rows"),
        (
            pd.DataFrame({"a": [1, 2], "b": pd.Categorical(["x", "y"])}),
            {"periods": {"b": 1}},
            "categories",
        ),
    ],
)
def test_what_is_refused(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **parameters)
