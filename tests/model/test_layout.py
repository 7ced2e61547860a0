"""The map of a model's rows."""

import numpy as np
import pytest
from sklearn.manifold import trustworthiness
from sklearn.neighbors import NearestNeighbors

from ..helpers import assert_equal, blobs, fit, kinds_of_input

X, LABEL = blobs(150)
KINDS = kinds_of_input(X)


def purity(places, label):
    return (label[NearestNeighbors().fit(places).kneighbors(None, 10)[1]] == label[:, None]).mean()


@pytest.mark.parametrize("kind", KINDS)
def test_neighbours_lie_together(kind):
    rows, parameters = KINDS[kind]
    places = fit(rows, **parameters).layout()
    assert places.shape == (150, 2)
    assert purity(places, LABEL) > 0.95


def test_clusters_that_principal_components_hide_and_the_order_inside_groups():
    rng = np.random.default_rng(0)
    label, sheet = np.arange(6000) % 12, rng.random((6000, 2))
    rows = np.c_[rng.normal(np.eye(12)[label] * 1.5, 0.003), 2 * sheet]
    rows[:3] *= 1e6
    places = fit(rows).layout()
    assert purity(places[3:], label[3:]) > 0.99
    assert len(np.unique(places, axis=0)) == 6000
    assert trustworthiness(sheet[label == 5], places[label == 5]) > 0.97


@pytest.mark.parametrize("rows", [1, 2, 5, 12])
def test_a_few_rows_and_their_copies(rows):
    places = fit(np.tile(X[:rows], (2, 1))).layout()
    assert_equal(places[:rows], places[rows:])
    assert len(np.unique(places, axis=0)) == rows


def test_a_row_that_was_left_out_has_no_place():
    model = fit(np.r_[X, [[np.nan, 0]]], missing="drop")
    assert_equal(np.isnan(places := model.layout()).any(axis=1), np.arange(151) == 150)
    assert_equal(places, model.layout())
