import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score, pairwise_distances_argmin

from benchmarks import public_data
from rwcluster import _constants
from rwcluster.metrics import accuracy

from .. import oracle
from ..helpers import assert_equal, blobs, fit, same_partition

PAPER = {"sigma": 1.0, "stop": "converged", "merge": "centroid"}


def test_centroid_merge_is_the_papers():
    X, _ = blobs(300, 3, gap=3)
    clumps = fit(X, n_neighbors=6, merge=None)
    model = fit(X, n_neighbors=6, merge="centroid")
    assert_equal(model.labels_, clumps.labels_)
    for count in (2, 5, 40):
        assert same_partition(
            model.cut(count), oracle.centroid_merge(clumps.positions_, clumps.labels_, count)
        )


def test_centroid_merge_copes_with_100_000_clumps():
    X, label = blobs(130_000, count=4, gap=30)
    model = fit(X, n_neighbors=3, max_iter=1, merge="centroid")
    assert model.n_clusters_ > 100_000
    assert same_partition(model.cut(4), label)


def test_too_few_clumps_are_reported():
    with pytest.warns(UserWarning, match="only 2 clumps"):
        model = fit([[0.0], [0.1], [9.0], [9.1]], 3, radius=1.0, **PAPER)
    assert model.n_clusters_ == 2


def test_the_papers_accuracy_on_iris_and_wine():
    X, y = datasets.load_iris(return_X_y=True)
    assert accuracy(y, fit(X, 3, n_neighbors=4, **PAPER).labels_) == pytest.approx(0.9067, abs=1e-4)
    X, y = datasets.load_wine(return_X_y=True)
    assert accuracy(y, fit(public_data.z_scores(X), 3, n_neighbors=4, **PAPER).labels_) > 0.96


@pytest.mark.parametrize("given", [2, None])
@pytest.mark.parametrize(
    "make",
    [
        lambda: datasets.make_moons(1000, noise=0.06, random_state=1),
        lambda: datasets.make_circles(1000, noise=0.05, factor=0.5, random_state=1),
        lambda: blobs(1000, count=2, gap=5),
        lambda: blobs(1000, 30, count=2, gap=6),
    ],
    ids=["moons", "circles", "overlapping", "30-D"],
)
def test_follows_shapes_and_separates_blobs(make, given):
    X, label = make()
    assert adjusted_rand_score(label, fit(X, given).labels_) > 0.94


@pytest.mark.parametrize("columns", [1, 2, 5, 30, 600])
@pytest.mark.parametrize("rows", [150, 1500])
def test_one_gaussian_is_one_cluster(rows, columns):
    for seed in range(3):
        assert fit(blobs(rows, columns, count=1, seed=seed)[0]).n_clusters_ == 1


def test_a_large_gaussian_is_one_cluster():
    assert fit(blobs(50_000, 5, count=1, seed=1)[0]).n_clusters_ == 1


def test_a_wide_gap_does_not_hide_the_necks():
    X, label = blobs(6000, count=4, gap=4.5)
    X[label == 3] += 1000
    assert fit(X).n_clusters_ == 4


@pytest.mark.parametrize("law", ["uniform", "exponential", "lognormal"])
def test_a_tail_or_a_plateau_is_not_cut_into_blobs(law):
    assert fit(getattr(np.random.default_rng(0), law)(size=(1000, 2))).n_clusters_ == 1


@pytest.mark.parametrize(("columns", "spread"), [(50, 13), (600, 27)])
@pytest.mark.parametrize("strays", [0, 2])
def test_blobs_with_no_neck_are_found_by_their_centres(columns, spread, strays):
    X, label, centres = datasets.make_blobs(
        1500, columns, centers=5, cluster_std=spread, random_state=0, return_centers=True
    )
    ceiling = adjusted_rand_score(label, pairwise_distances_argmin(X, centres))
    model = fit(np.vstack([X, 1e9 * X[:strays]]))
    assert model.n_clusters_ == 5
    assert adjusted_rand_score(label, model.labels_[:1500]) > ceiling - 0.1
    assert same_partition(model.labels_, fcluster(model.linkage(), 5, "maxclust"))


def test_the_battery(data_folder):
    from benchmarks.quality import score_ours

    scores = np.array(
        [score_ours(X, references) for X, references in public_data.battery().values()]
    )
    assert (scores.mean(axis=0) >= [0.79, 0.73]).all()


@pytest.mark.parametrize("strays", [1, 4])
def test_no_cluster_is_spent_on_strays(strays):
    X, label = blobs(600, gap=5)
    far = np.random.default_rng(0).normal(200, 0.1, (strays, 2))
    for count in (3, None):
        assert adjusted_rand_score(label, fit(np.vstack([X, far]), count).labels_[:600]) > 0.9


@pytest.mark.parametrize("merge", ["graph", "centroid"])
def test_cuts_refits_and_the_linkage_are_one_hierarchy(merge):
    X, _ = blobs(300, gap=3)
    X = np.vstack([X, X[:20]])
    model = fit(X, merge=merge)
    linkage = model.linkage()
    assert linkage.shape == (319, 4)
    assert is_valid_linkage(linkage)
    assert is_monotonic(linkage)
    assert linkage[-1, 3] == 320
    for count in [1, 2, 3, 7, 60] + ([290, 300] if merge == "graph" else []):
        labels = model.cut(count)
        assert_equal(np.unique(labels), np.arange(count))
        assert_equal(labels, fit(X, count, merge=merge).labels_)
        assert same_partition(labels, fcluster(linkage, count, "maxclust"))


def test_no_clump_is_divided_while_there_are_clumps_enough():
    X, _ = blobs(400, gap=3)
    options = {"n_neighbors": 6, "stop": "converged"}
    clumps, model = fit(X, merge=None, **options), fit(X, **options)
    assert same_partition(model.cut(clumps.n_clusters_), clumps.labels_)
    assert len(set(zip(clumps.labels_, model.cut(5), strict=True))) == clumps.n_clusters_


@pytest.mark.parametrize("count", [1, 3])
def test_a_long_walk_still_finds_the_number_of_clusters(count):
    X, label = blobs(300, 6, count=count, gap=7)
    model = fit(X, stop="converged")
    assert model.n_clusters_ == count
    assert adjusted_rand_score(label, model.labels_) > 0.95


def test_pieces_join_across_their_narrowest_gap():
    X = np.vstack([blobs(60, count=1, seed=i)[0] + [x, 0] for i, x in enumerate([0, 300, 30, 340])])
    assert same_partition(fit(X, 2).labels_, np.repeat([0, 1, 0, 1], 60))


def test_hundreds_of_pieces():
    centres, label = blobs(400, count=2, gap=30)
    X = np.repeat(centres, 20, axis=0) + np.random.default_rng(0).normal(0, 1e-4, (8000, 2))
    assert same_partition(fit(X, 2).labels_, np.repeat(label, 20))


def test_large_inputs_are_coarsened_alike_on_any_threads():
    X, label = blobs(120_000, count=4, gap=6)
    model = fit(X, n_threads=2)
    assert model._fitted.clustering.hierarchy.tree.leaves <= _constants.MOST_GROUPS
    assert adjusted_rand_score(label, model.labels_) > 0.98
    assert_equal(fit(X, n_threads=1).labels_, model.labels_)


@pytest.mark.parametrize("seed", range(5))
def test_units_offset_rotation_and_row_order_change_nothing(engine, seed):
    rng = np.random.default_rng(seed)
    X, _ = blobs(300, 3, count=4, gap=3.5, seed=seed)
    expected = fit(X, **engine)
    rotation, order = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.permutation(300)
    for changed in [X * 1e9, X * 1e-9, X * 1e-200, X * 1e200, X + 1e5, X @ rotation]:
        model = fit(changed, **engine)
        assert same_partition(model.labels_, expected.labels_)
        assert same_partition(model.cut(6), expected.cut(6))
    assert same_partition(fit(X[order], **engine).cut(6), expected.cut(6)[order])


def test_units_change_nothing_on_gridded_data(engine):
    X = datasets.load_iris().data
    for changed in (X * 10, X / 2.54, X + 100):
        assert same_partition(fit(changed, 3, **engine).labels_, fit(X, 3).labels_)


@pytest.mark.parametrize(("turn", "step"), [(1, 1), (-1, 1), (1, 3)])
def test_a_lattice_is_cut_at_its_neck(turn, step):
    cells = np.mgrid[-130:130:step, -70:70:step].reshape(2, -1).T
    X = cells[np.hypot(np.abs(cells[:, 0]) - 58, cells[:, 1]) < 60]
    assert adjusted_rand_score(X[:, 0] > 0, fit(X[:, ::turn], 2).labels_) > 0.95
    assert fit(cells[:, ::turn]).n_clusters_ == 1
