"""Seeded inputs whose answer anyone can see.

A kind takes a generator and returns its groups, each an array of rows. `size` scales the kinds
that are large. `Strays` are rows that are not scored.
"""

import numpy as np
from sklearn.metrics.cluster import contingency_matrix

KINDS = {}


class Strays(np.ndarray):
    pass


def kind(function):
    KINDS[function.__name__.replace("_", " ")] = function
    return function


def draw(name, seed, size=1.0):
    """Return the rows in random order and their groups, with -1 for strays."""
    rng = np.random.default_rng(seed)
    parts = KINDS[name](rng, size)
    group = [np.full(len(p), -1 if isinstance(p, Strays) else i) for i, p in enumerate(parts)]
    order = rng.permutation(sum(map(len, parts)))
    return np.asarray(np.vstack(parts), float)[order], np.concatenate(group)[order]


def recovered(group, labels):
    """Say whether 19 groups in 20 each share nine tenths of their union with some cluster."""
    shared = contingency_matrix(group[group >= 0], labels[group >= 0], sparse=True).tocoo()
    union = np.ravel(shared.sum(1))[shared.row] + np.ravel(shared.sum(0))[shared.col] - shared.data
    return bool((shared.data >= 0.9 * union).sum() >= 0.95 * shared.shape[0])


def _sites(rng, count, apart, columns=2):
    """Return points of a shaken grid that has room for twice as many."""
    side = max(2, int(np.ceil((2 * count) ** (1 / columns))))
    cells = np.unravel_index(rng.permutation(side**columns)[:count], [side] * columns)
    return apart * (np.column_stack(cells) + rng.uniform(-0.12, 0.12, (count, columns)))


def _around(rng, sites, rows, spread=1.0):
    rows, spread = (np.broadcast_to(value, len(sites)) for value in (rows, spread))
    return [rng.normal(c, s, (n, len(c))) for c, n, s in zip(sites, rows, spread, strict=True)]


def _along(rng, rows, path, blur):
    points = np.column_stack(path(rng.random(rows)))
    return rng.normal(points, blur)


def _polar(radius, turns):
    return radius * np.cos(2 * np.pi * turns), radius * np.sin(2 * np.pi * turns)


@kind
def a_small_table(rng, size):
    count = rng.integers(2, 7)
    return _around(rng, _sites(rng, count, 24, rng.integers(2, 6)), rng.integers(5, 12, count))


@kind
def a_wide_table(rng, size):
    return _around(rng, rng.normal(0, 2.4, (4, 1500)), rng.integers(5, 13, 4))


@kind
def many_small_groups(rng, size):
    count = rng.integers(40, 250)
    return _around(rng, _sites(rng, count, 28), rng.integers(5, 16, count))


@kind
def over_ten_thousand_groups(rng, size):
    return _around(rng, _sites(rng, 10_500, 28), 8 + int(12 * size))


@kind
def a_long_tail_of_sizes(rng, size):
    rows = 5 + 250 // np.arange(1, 121)
    return _around(rng, rng.normal(size=(120, rng.integers(30, 130))), rows, 0.3)


@kind
def a_rare_group(rng, size):
    return _around(rng, [[0, 0], [rng.uniform(25, 400), 0]], [1500, rng.integers(5, 14)])


@kind
def a_rare_group_among_many_rows(rng, size):
    rows = [int(90_000 * size)] * 2 + [rng.integers(15, 70)]
    return _around(rng, [[0, 0], [0, 18], [250, 0]], rows)


@kind
def piles_of_equal_rows(rng, size):
    count = rng.integers(2, 12)
    return _around(rng, _sites(rng, count, 3), rng.integers(20, 200, count), 0)


@kind
def repeated_addresses(rng, size):
    return [np.tile(town, (60, 1)) for town in _around(rng, _sites(rng, 4, 35), 9)]


@kind
def one_row_is_most_of_the_data(rng, size):
    return _around(rng, _sites(rng, 3, 18), [700, 700, 3000], [1, 1, 0])


@kind
def a_few_rows_nearly_repeated(rng, size):
    groups = _around(rng, _sites(rng, 3, 18), 350)
    return [np.vstack([group, *_around(rng, group[:4], 25, 1e-4)]) for group in groups]


@kind
def blobs_and_strays(rng, size):
    far = rng.uniform(-1500, 1500, (8, 2)).view(Strays)
    return [*_around(rng, _sites(rng, 4, 18), 300), far]


@kind
def parallel_lines(rng, size):
    heights = 8 * np.arange(rng.integers(2, 6))
    return [_along(rng, 900, lambda t, y=y: (90 * t, y + 0 * t), 0.1) for y in heights]


@kind
def nested_rings(rng, size):
    radii = np.arange(1, rng.integers(3, 6))
    return [_along(rng, 900, lambda t, r=r: _polar(r, t), 0.02) for r in radii]


@kind
def spiral_arms(rng, size):
    def arm(t, phase):
        radius = np.sqrt(1 + 20 * t)
        return _polar(radius, radius / 3 + phase)

    count = rng.integers(2, 4)
    return [_along(rng, 800, lambda t, i=i: arm(t, i / count), 0.03) for i in range(count)]


@kind
def one_gaussian(rng, size):
    rows = int(15 * (1500 * size) ** rng.random())
    return [rng.normal(size=(rows, rng.integers(1, 25)))]


@kind
def one_uniform_box(rng, size):
    return [rng.random((int(40 * 150 ** rng.random()), rng.integers(1, 4)))]


@kind
def one_curve(rng, size):
    return [_along(rng, 1800, lambda t: (18 * t, np.cos(18 * t)), 0.02)]


@kind
def one_skewed_group(rng, size):
    return [rng.lognormal(0, 1.5, (3000, rng.integers(1, 5)))]


@kind
def very_different_spreads(rng, size):
    sites = [[0, 0], [40, 0], [40.5, 0], [0, 40]]
    return _around(rng, sites, [600, 100, 100, 300], [3, 0.01, 0.02, 0.5])


@kind
def heavy_tails(rng, size):
    columns = rng.integers(2, 6)
    return [site + rng.standard_t(3, (500, columns)) for site in _sites(rng, 3, 40, columns)]


@kind
def skewed_groups(rng, size):
    return [site + rng.lognormal(0, 0.8, (600, 3)) for site in _sites(rng, 3, 50, 3)]


@kind
def one_column(rng, size):
    count = rng.integers(2, 6)
    return _around(rng, _sites(rng, count, 14, 1), rng.integers(30, 600, count))


@kind
def whole_numbers(rng, size):
    return [group.round() for group in _around(rng, _sites(rng, 3, 25), 1500, rng.uniform(0.7, 2))]


@kind
def one_group_of_whole_numbers(rng, size):
    return [rng.normal(0, rng.uniform(1, 5), (4000, rng.integers(1, 4))).round()]


@kind
def every_row_measured_thrice(rng, size):
    groups = _around(rng, _sites(rng, 3, 18), 200)
    return [rng.normal(np.tile(group, (3, 1)), 1e-3) for group in groups]


@kind
def addresses_nearly_repeated(rng, size):
    towns = _around(rng, _sites(rng, 4, 35), 12)
    return [np.vstack(_around(rng, town, 20, 1e-4)) for town in towns]


@kind
def blobs_that_touch(rng, size):
    return _around(rng, 6 * np.eye(4, rng.integers(4, 30)) / np.sqrt(2), rng.integers(200, 800, 4))


@kind
def a_bridge_between_blobs(rng, size):
    bridge = _along(rng, 40, lambda t: (12 * t, 0 * t), 0.1).view(Strays)
    return [*_around(rng, [[0, 0], [12, 0]], 600), bridge]


@kind
def blobs_in_clutter(rng, size):
    sites = _sites(rng, 5, 14)
    clutter = rng.uniform(sites.min(0) - 8, sites.max(0) + 8, (400, 2)).view(Strays)
    return [*_around(rng, sites, 300), clutter]


@kind
def long_bars(rng, size):
    return [rng.random((800, 2)) * [40, 1] + [0, 3 * i] for i in range(rng.integers(2, 5))]


@kind
def a_core_in_a_shell(rng, size):
    shell = rng.normal(size=(700, 3))
    return [rng.normal(size=(300, 3)), 12 * shell / np.linalg.norm(shell, axis=1, keepdims=True)]


@kind
def one_rolled_sheet(rng, size):
    radius = np.sqrt(rng.uniform(1, 9, 3000))
    return [np.c_[*_polar(radius, radius / 1.3), rng.uniform(0, 4, 3000)]]


@kind
def tracks_at_even_steps(rng, size):
    t = np.linspace(0, 30, rng.integers(150, 500))
    return [np.c_[t, np.sin(t) + 4 * i] for i in range(3)]


@kind
def yes_or_no_answers(rng, size):
    types = rng.random((4, 60)) < 0.5
    return [answers ^ (rng.random((150, 60)) < 0.05) for answers in types]


@kind
def one_large_and_several_small(rng, size):
    return _around(rng, _sites(rng, 6, 16, 3), [int(20_000 * size), *rng.integers(10, 60, 5)])
