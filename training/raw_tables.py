"""Made-up raw tables, on which the constants of ``scale="auto"`` were chosen.

``python -m training.raw_tables [SEEDS]`` scores each kind. Every kind returns a list of columns and
each row's group, and its groups are clear to anyone who knows how it was made.
"""

import sys
import warnings

import numpy as np
import pyarrow as pa
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering

from .inputs import for_each
from .simulation import measurements, mixtures
from .simulation.mixtures import blob, place_apart
from .simulation.sample import between, count_between, one_of, rotation


def groups(rng, columns=None, rows=None, apart=(6, 10), count=None):
    """Return Gaussian groups of unit spread and unequal sizes, with shape (columns, rows)."""
    count, columns = count or rng.integers(2, 6), columns or rng.integers(2, 8)
    sizes = (rows or count_between(rng, 200, 2500)) * rng.dirichlet(np.full(count, 5.0))
    parts = [rng.normal(size=(max(int(size), 25), columns)) for size in sizes]
    X = np.vstack(place_apart(rng, parts, np.full(count, rng.uniform(*apart))))
    return X.T, np.repeat(np.arange(count), list(map(len, parts)))


def words(codes):
    return np.char.add("level ", codes.astype(str))


def unrelated(rng, rows):
    return one_of(
        rng,
        rng.integers(2, size=rows),
        rng.random(rows) < 0.1,
        2015 + rng.integers(rng.integers(3, 9), size=rows),
        rng.poisson(between(rng, 0.5, 5), rows),
        words(rng.integers(rng.integers(2, 12), size=rows)),
        rng.integers(1, 6, rows),
        rng.choice(count := rng.integers(3, 14), rows, p=rng.dirichlet(np.full(count, 1.5))),
    )


def in_mixed_units(rng):
    X, y = groups(rng)
    return [x * between(rng, 1e-3, 1e5) + between(rng, 1, 1e6) for x in X], y


def skewed_amounts(rng):
    X, y = groups(rng)
    return [np.exp((x - x.min()) * rng.uniform(0.2, 0.8) + 2).round(2) for x in X], y


def shifted_and_mirrored_tails(rng):
    X, y = groups(rng, apart=(8, 12))
    return [1000 + one_of(rng, 1, -1) * np.exp(x * 0.25) for x in X], y


def unrelated_steps(rng):
    X, y = groups(rng)
    return [*X, *(unrelated(rng, len(y)) for _ in range(rng.integers(1, 6)))], y


def noise_columns(rng):
    X, y = groups(rng, rows=count_between(rng, 500, 3000))
    laws = [one_of(rng, "normal", "normal", "box", "skewed") for _ in range(rng.integers(3, 25))]
    return [*X, *(blob(rng, len(y), 1, law)[:, 0] for law in laws)], y


def groups_in_one_column(rng):
    X, y = groups(rng, 1, apart=(7, 10), count=rng.integers(2, 4))
    return [*X, *rng.normal(size=(rng.integers(1, 9), len(y)))], y


def correlated_noise(rng):
    X, y = groups(rng, 3, 1200)
    factor = rng.normal(size=len(y))
    return [*X, *(factor + rng.normal(0, 0.5, (rng.integers(3, 9), len(y))))], y


def a_common_size(rng):
    X, y = groups(rng, rng.integers(4, 9), apart=(8, 11))
    size = rng.normal(0, rng.uniform(4, 12), len(y))
    return list(one_of(rng, 200 + X + size, np.exp((X + size) / 30))), y


def a_shared_covariance(rng):
    X, y = groups(rng)
    return list((X.T * rng.lognormal(0, 1, len(X)) @ rotation(rng, len(X))).T), y


def unequal_spreads(rng):
    count, columns = rng.integers(2, 6), rng.integers(2, 8)
    parts = [
        blob(rng, count_between(rng, 60, 600), columns, one_of(rng, "normal", "t", "ball"))
        * rng.lognormal(0, 0.5, columns)
        @ rotation(rng, columns)
        for _ in range(count)
    ]
    X = np.vstack(place_apart(rng, parts, np.full(count, 8.0)))
    return list(X.T), np.repeat(np.arange(count), list(map(len, parts)))


def rounded_measurements(rng):
    X, y = groups(rng, apart=(7, 10))
    return [np.round(x / one_of(rng, 0.1, 0.5, 1, 1.5)) for x in X], y


def counts(rng):
    X, y = groups(rng, rng.integers(3, 8), apart=(9, 13))
    return [rng.poisson((2 + (x - x.min()) * 0.7) ** 2 / 2) for x in X], y


def ratings(rng):
    count, items = rng.integers(2, 5), rng.integers(10, 25)
    y = rng.integers(count, size=count_between(rng, 200, 2000))
    means = rng.choice([1.5, 3, 4.5], (items, count))
    return list(rng.normal(means[:, y], 0.7).round().clip(1, 5)), y


def answers(rng):
    count, levels, items = rng.integers(2, 6), rng.integers(3, 7), rng.integers(8, 16)
    y = rng.integers(count, size=count_between(rng, 200, 2000))
    usual = rng.integers(levels, size=(items, count))[:, y]
    given = np.where(rng.random(usual.shape) < 0.9, usual, rng.integers(levels, size=usual.shape))
    return [*map(words, given), *rng.normal(size=(rng.integers(4), len(y)))], y


def flags(rng):
    count, items = rng.integers(2, 5), rng.integers(20, 40)
    y = rng.integers(count, size=count_between(rng, 200, 2000))
    chance = rng.choice([0.08, 0.9], (items, count))[:, y]
    return list((rng.random(chance.shape) < chance).astype(int)), y


def categories_that_settle_an_overlap(rng):
    X, y = groups(rng, apart=(3, 4), count=3)
    named = (np.where(rng.random(len(y)) < 0.95, y, rng.integers(3, size=len(y))) for _ in range(4))
    return [*X, *map(words, named)], y


def a_flag_that_shifts_the_numbers(rng):
    X, y = groups(rng, apart=(8, 11))
    flag = rng.integers(2, size=len(y))
    return [*(X + np.outer(rotation(rng, 1, len(X)), flag) * rng.uniform(0.5, 2)), words(flag)], y


def many_zeros(rng):
    X, y = groups(rng)
    spent = rng.lognormal(3, 1, (2, len(y))).round(2) * (
        rng.random((2, len(y))) < rng.uniform(0.2, 0.7)
    )
    return [*X, *spent], y


def mistyped_values(rng):
    X, y = groups(rng)
    wrong = rng.random(X.shape) < 0.003
    return list((X + 50) * np.where(wrong, one_of(rng, 10, 1000, 0), 1)), np.where(
        wrong.any(0), -1, y
    )


def gaps(rng):
    X, y = groups(rng, rng.integers(5, 10), apart=(9, 12))
    return [*np.where(rng.random(X.shape) < 0.05, np.nan, X), unrelated(rng, len(y))], y


def few_rows(rng):
    X, y = groups(rng, rng.integers(2, 14), 40, (9, 14), 2)
    return [*X, unrelated(rng, len(y))], y


def a_rare_group(rng):
    X, y = groups(rng, 4, 2000, count=2)
    rare = X.mean(axis=1) + 20 * rotation(rng, 1, 4) + rng.normal(size=(40, 4))
    return list(np.hstack([X, rare.T])), np.r_[y, [2] * 40]


def many_groups(rng):
    X, y = groups(rng, rng.integers(4, 12), 2500, count=rng.integers(8, 20))
    return [*X, unrelated(rng, len(y))], y


def curved_groups(rng):
    seed = int(rng.integers(2**31))
    X, y = one_of(
        rng,
        make_moons(800, noise=0.05, random_state=seed),
        make_circles(800, noise=0.04, factor=0.5, random_state=seed),
    )
    return [X[:, 0] * 1000, X[:, 1], unrelated(rng, 800)], y


def overlapping_groups(rng):
    X, y = groups(rng, rng.integers(4, 20), apart=(3.2, 4.5), count=rng.integers(2, 9))
    return list(X), y


def a_gradient_with_heavy_tails(rng):
    """Two groups that differ a little in many skewed columns, some of whose values are near 0."""
    columns, y = rng.integers(5, 30), (rng.random(count_between(rng, 300, 900)) < 0.35).astype(int)
    shift = rng.uniform(3, 4.5) * rotation(rng, 1, columns)[0]
    X = rng.standard_t(5, (columns, len(y))) * 0.8 + np.outer(shift, y)
    X += rng.normal(0, 0.4, (columns, 2)) @ rng.normal(size=(2, len(y)))
    amounts = np.exp(6 + rng.uniform(0.3, 0.9) * X)
    return list((amounts * rng.beta(one_of(rng, 1, 5), 0.2, X.shape)).round() + 1), y


def few_rows_of_many_answers(rng):
    count, items = rng.integers(2, 5), rng.integers(15, 40)
    y, levels = (
        np.repeat(np.arange(count), rng.integers(8, 20, count)),
        rng.integers(2, 5, (items, 1)),
    )
    usual = rng.integers(levels, size=(items, count))[:, y]
    sure = rng.random(usual.shape) < rng.choice([0, 0.7, 1], (items, 1))
    return list(np.where(sure, usual, rng.integers(levels, size=usual.shape))), y


def families_of_kinds(rng):
    """Each group is a family of kinds of very different size, which share some of their answers."""
    count, items, kinds = rng.integers(2, 4), rng.integers(12, 25), rng.integers(6, 20)
    family, own = np.arange(kinds) % count, rng.integers(6, size=(items, kinds))
    usual = np.where(
        rng.random(own.shape) < 0.6, rng.integers(4, size=(items, count))[:, family], own
    )
    kind = rng.choice(kinds, 2000, p=rng.dirichlet(np.full(kinds, 0.7)))
    given = np.where(
        rng.random((items, 2000)) < 0.85, usual[:, kind], rng.integers(3, size=(items, 2000))
    )
    return list(map(words, given)), family[kind]


def codes_of_uneven_frequency(rng):
    X, y = groups(rng, apart=(4.5, 7))
    counts = rng.integers(3, 14, rng.integers(1, 4))
    return [*X, *(rng.choice(n, len(y), p=rng.dirichlet(np.ones(n))) for n in counts)], y


def a_close_pair_beside_a_far_group(rng):
    """The pair differs in shape alone, and size varies in all three groups."""
    X, y = groups(rng, rng.integers(3, 7), count_between(rng, 150, 600), (4.5, 6), 2)
    far = rng.normal(size=(len(X), len(y) // 2)) + 12 * rotation(rng, 1, len(X)).T
    X, y = np.hstack([X, far]), np.r_[y, [2] * far.shape[1]]
    flag = rng.integers(2, size=len(y))
    return [*(X + rng.uniform(0.5, 2.5) * rng.normal(flag, 0.7)), words(flag)], y


def two_camps(rng):
    """Yes and no, by a leaning that has two peaks, with abstentions."""
    y, items = rng.integers(2, size=count_between(rng, 150, 1000)), rng.integers(8, 25)
    leaning = rng.normal(2 * y - 1, rng.uniform(0.35, 0.5))
    votes = (
        rng.logistic(np.outer(rng.uniform(0, 4, items), leaning) + rng.normal(size=(items, 1))) > 0
    )
    return [pa.array(words(v), mask=rng.random(len(y)) < 0.04) for v in votes], y


def _prepared(make):
    def kind(rng):
        sample = make(rng, count_between(rng, 150, 1500), count_between(rng, 2, 10))
        X, y = sample.X[:2500, :100], sample.label[:2500]
        return list(np.asarray(X, float).T), y.clip(-1)

    kind.__name__ = f"{make.__name__}_of_the_join_model"
    return kind


def _population(rng, rows=None):
    """Return correlated Gaussians of shape (columns, rows), and a group of zeros."""
    rows, columns = rows or count_between(rng, 30, 5000), rng.integers(2, 13)
    X = rng.normal(size=(columns, columns)) @ rng.normal(size=(columns, rows)) * rng.uniform(0, 0.7)
    X += rng.normal(size=X.shape)
    return X / X.std(axis=1, keepdims=True), np.zeros(rows, int)


def one_mixed_population(rng, rows=None):
    X, y = _population(rng, rows)
    ways = [
        lambda x: x,
        lambda x: np.exp(x * rng.uniform(0.3, 1.5)).round(2),
        lambda x: rng.poisson(np.exp(0.5 * x + rng.uniform(-1, 2))),
        lambda x: x > rng.uniform(-1, 1),
        lambda x: (3 + x).round().clip(1, 5),
        lambda x: words(np.digitize(x + rng.normal(size=len(x)), [-1, 0, 1])),
        lambda x: x.clip(0).round(2),
    ]
    return [one_of(rng, *ways)(x) for x in X], y


def one_population_of_counts(rng):
    X, y = _population(rng)
    return list(rng.poisson(np.exp(0.4 * X + rng.uniform(-0.5, 2, (len(X), 1))))), y


def one_population_of_unrelated_steps(rng):
    y = _population(rng)[1]
    return [unrelated(rng, len(y)) for _ in range(rng.integers(2, 8))], y


def one_population_of_customers(rng):
    y = _population(rng)[1]
    orders = rng.geometric(rng.beta(3, 3, len(y)))
    spent = (orders * rng.lognormal(3, 0.6, len(y))).round(2)
    return [np.ceil(365 * rng.beta(1, orders)), orders, spent], y


def one_large_population(rng):
    return one_mixed_population(rng, count_between(rng, 10_000, 100_000))


KINDS = [
    in_mixed_units, skewed_amounts, shifted_and_mirrored_tails, unrelated_steps, noise_columns,
    groups_in_one_column, correlated_noise, a_common_size, a_shared_covariance, unequal_spreads,
    rounded_measurements, counts, ratings, answers, flags, categories_that_settle_an_overlap,
    a_flag_that_shifts_the_numbers, many_zeros, mistyped_values, gaps, few_rows, a_rare_group,
    many_groups, curved_groups, overlapping_groups, a_gradient_with_heavy_tails,
    few_rows_of_many_answers, families_of_kinds, two_camps, codes_of_uneven_frequency,
    a_close_pair_beside_a_far_group,
    *map(_prepared, [mixtures.mixture, measurements.table, measurements.images]),
    one_mixed_population, one_population_of_counts,
    one_population_of_unrelated_steps, one_population_of_customers, one_large_population,
]  # fmt: skip


def draw(kind, seed):
    """Return an Arrow table, and each row's group or -1."""
    columns, y = kind(np.random.default_rng([seed, *kind.__name__.encode()]))
    return pa.table(columns, names=[f"c{place}" for place in range(len(columns))]), y


def score(case):
    """Return the ARI, which for one population is 1 if it was kept whole, and else 0."""
    table, y = draw(KINDS[case[0]], case[1])
    warnings.simplefilter("ignore")
    labels = RandomWalkClustering(scale="auto", missing="nearest").fit_predict(table)
    return adjusted_rand_score(y[y >= 0], labels[y >= 0])


def main():
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    cases = [(kind, seed) for kind in range(len(KINDS)) for seed in seeds]
    scores = np.reshape(for_each(score, cases), (len(KINDS), -1))
    for kind, own in zip(KINDS, scores, strict=True):
        failed = np.flatnonzero(own <= 0.9).tolist()
        print(f"{kind.__name__:36} ARI {own.mean():.2f}, 0.9 or less for seeds {failed}")
    single = np.array([kind.__name__.startswith("one_") for kind in KINDS])
    print(f"groups found: {(scores[~single] > 0.9).mean():.1%}, ARI {scores[~single].mean():.3f}")
    print(f"single populations kept whole: {(scores[single] > 0.9).mean():.1%}")


if __name__ == "__main__":
    main()
