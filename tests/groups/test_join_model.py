"""The statistics and the cut against plain formulas, and the code that trains the networks."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, logit
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering
from rwcluster._groups.choose import best_cut
from rwcluster._groups.cluster_tree import grow_tree
from rwcluster._groups.joins import Candidates
from rwcluster._groups.network import Network, shipped
from rwcluster._groups.noise import noise_statistics
from rwcluster._groups.statistics import join_statistics
from rwcluster._groups.tree import Tree
from training.examples import Examples
from training.inputs import labelled_graph
from training.joins import clusters_of, lesson_of
from training.simulation import KINDS, Sample, simulate
from training.targets import adjusted_rand_index, join_targets

from ..helpers import assert_close, assert_equal, blobs


def members(tree, node):
    return tree.accumulate(np.eye(tree.leaves))[node] > 0


def test_the_top_join_against_the_formulas():
    X, label = blobs(400, count=2, gap=5)
    groups, classes, _ = labelled_graph(Sample(X, label))
    joins = grow_tree(groups, 5)
    found, top = joins.candidates, {n: v[-1] for n, v in join_statistics(joins).items()}
    light, borders = members(found.tree, found.sides[-1, 0]), groups.borders
    cut = borders.cut_weight[light[borders.a] != light[borders.b]].sum()
    assert top["conductance 0"] == pytest.approx(np.log(cut / light.sum() + 1e-4))
    ratio = cut * 400 / light.sum() / (~light).sum()
    assert top["modularity_ratio 0"] == pytest.approx(np.log(ratio + 1e-4))
    line = X[~light].mean(axis=0) - X[light].mean(axis=0)
    place = X @ line / np.linalg.norm(line)
    apart = 2 * np.linalg.norm(line) / (place[light].std() + place[~light].std())
    assert top["separation 0"] == pytest.approx(np.log(apart), abs=0.02)
    z = (place - place.mean()) / place.std()
    excess = np.mean(z**4) - np.mean(z**3) ** 2
    assert top["bimodality 0"] == pytest.approx(np.log(excess - 0.9), abs=0.03)
    together = (label[light][:, None] == label[~light]).mean()
    assert join_targets(found, classes)[0][-1] == pytest.approx(together)
    assert adjusted_rand_index(1 * light, classes) == pytest.approx(
        adjusted_rand_score(label, light), abs=0.01
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_cut_has_the_best_expected_ari(seed):
    rng = np.random.default_rng(seed)
    tree = Tree(8, np.arange(14).reshape(7, 2), np.arange(7.0))
    found = Candidates.of(tree, tree.accumulate(rng.uniform(50, 100, 8)), 1)
    # Lower joins are likelier, so that every cut worth trying is a top of the tree.
    together = np.sort(rng.uniform(0.06, 0.95, 7))[::-1] * np.where(np.arange(7) == 6, 0.4, 1)
    pairs = 2 * found.weight[tree.children].prod(axis=1) / found.weight[-1] ** 2

    def expected(undone):
        share = 1 - pairs @ (1 - together)
        kept, right = 1 - pairs @ undone, share - (pairs * together) @ undone
        return (right - share * kept) / ((share + kept) / 2 - share * kept)

    masks = map(np.array, itertools.product([False, True], repeat=7))
    allowed = (mask for mask in masks if (together[mask] < 0.5).all() and mask.any())
    best = max(expected(mask) for mask in allowed if (tree.least_above(1.0 * mask) == mask).all())
    assert expected(best_cut(found, logit(together))) == pytest.approx(best, abs=1e-9)


def test_a_clear_group_comes_off_a_low_join():
    tree = Tree(3, np.array([[0, 1], [2, 3]]), np.arange(2.0))
    found = Candidates.of(tree, tree.accumulate(np.array([10.0, 500, 500])), 5)
    assert_equal(clusters_of(found, np.array([-6.0, 6.0])), [0, 1, 1])
    assert_equal(clusters_of(found, np.array([-1.0, 6.0])), [0, 0, 0])


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.make.__name__)
def test_every_kind_gives_the_statistics_that_the_networks_take(kind):
    sample = kind.make(np.random.default_rng(0), 400, 3)
    labelled = labelled_graph(sample)
    statistics = lesson_of(labelled).in_context(shipped("first"))
    noise = noise_statistics(labelled.groups, labelled.groups.component)
    for name, given in [("second", statistics), ("noise", noise)]:
        assert list(given) == shipped(name).names
        assert np.isfinite(list(given.values())).all()


def test_the_simulation_is_seeded():
    (kind, one), (again, other) = simulate(12), simulate(12)
    assert kind == again
    assert_equal(one.X, other.X)


def test_a_fitted_network_is_read_back():
    pytest.importorskip("torch")
    from training.network import fit_network

    x = np.random.default_rng(0).normal([0, 50], [1, 10], (4000, 2)).astype(np.float32)
    target = expit(2 * x[:, 0] - (x[:, 1] - 50) / 10)
    network = Network.parse(fit_network(Examples(["a", "b"], x, target, np.ones(4000)), (8,), 600))
    assert_close(
        np.abs(expit(network.log_odds({"b": x[:, 1], "a": x[:, 0]})) - target).mean(), 0, 0.02
    )


def test_a_thinned_graph_is_like_that_of_fewer_rows():
    def graph(rows):
        X = np.random.default_rng(0).uniform(size=(rows, 2))
        return labelled_graph(Sample(X, np.zeros(rows, int))).groups

    def cut_across(groups):
        left = groups.centre[:, 0] < np.median(groups.centre[:, 0])
        return groups.borders.cut_weight[left[groups.borders.a] != left[groups.borders.b]].sum()

    thinned, fewer = graph(200_000).thinned(0.2), graph(40_000)
    assert thinned.spacing.rows.sum() == pytest.approx(40_000)
    assert thinned.units.typical == pytest.approx(fewer.units.typical, rel=0.05)
    assert cut_across(thinned) == pytest.approx(cut_across(fewer), rel=0.25)


@pytest.mark.slow
def test_millions_of_rows_keep_their_clusters_whole_and_a_small_one_apart():
    X, _ = make_blobs(5_000_000, centers=10, random_state=1)
    X[:30] = 40 + X[:30] / 500
    model = RandomWalkClustering().fit(X)
    assert model.n_clusters_ <= 12
    assert list(np.flatnonzero(model.labels_ == model.labels_[0])) == list(range(30))
