"""Seeded, labelled inputs of every kind that the models should know. No real data enters."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import extremes, measurements, mixtures, noise, repeats, shapes
from .flaws import FLAWS, no_coordinates, no_step
from .sample import Random, Sample, count_between, one_of


class Kind(NamedTuple):
    make: Callable[[Random, int, int], Sample]  # from about so many rows and groups
    share: float  # of the inputs, relative to the other kinds
    single: float = 0.0  # the share of its inputs that are one group
    rows: tuple[int, int] | None = None  # the fewest and most, unless SIZES holds
    flaws: Collection[Callable[[Random, Sample], Sample]] = FLAWS  # those that it may get


# Other flaws would change which rows have copies, and that is what the labels go by.
KEEP_COPIES = no_coordinates, no_step


KINDS = [
    Kind(mixtures.mixture, 22, 0.27),
    Kind(mixtures.packed, 8),
    Kind(mixtures.scattered, 6, 0.25),
    Kind(mixtures.minorities, 4),
    Kind(mixtures.dense_in_sparse, 2),
    Kind(mixtures.bars, 5, 0.3),
    Kind(mixtures.bridged, 1.5),
    Kind(mixtures.one_tail, 2.5, 1),
    Kind(shapes.curves, 9, 0.3),
    Kind(shapes.scene, 11, 0.25),
    Kind(shapes.nestled, 5, 0.25),
    Kind(shapes.touching, 1.5, 0.1),
    Kind(shapes.collage, 1.5, 0, (500, 20_000)),
    Kind(shapes.crossing, 2),
    Kind(shapes.tiles, 3, 0.35),
    Kind(shapes.shells, 1.5, 0.2),
    Kind(shapes.sheets, 1.5, 0.5),
    Kind(shapes.scan, 1.2, 0.1, (2000, 100_000)),
    Kind(measurements.embeddings, 4.5, 0, (500, 12_000)),
    Kind(measurements.identities, 1.5, 0.05),
    Kind(measurements.images, 5, 0, (300, 20_000)),
    Kind(measurements.cells, 2.5, 0.08, (250, 5000)),
    Kind(measurements.cytometry, 2.5, 0.1, (2000, 40_000)),
    Kind(measurements.table, 8, 0.1),
    Kind(measurements.tagged, 2),
    Kind(measurements.sensors, 1.2, 0.15, (500, 40_000)),
    Kind(measurements.documents, 1, 0.15),
    Kind(measurements.answers, 1.5, 0.15),
    Kind(extremes.small_table, 4, 0.35),
    Kind(extremes.many_groups, 2.5),
    Kind(extremes.far_apart, 2.5),
    Kind(extremes.rare_types, 2),
    Kind(repeats.piles, 5),
    Kind(repeats.messages, 5, flaws=KEEP_COPIES),
    Kind(repeats.near_copies, 2, flaws=KEEP_COPIES),
    Kind(repeats.near_copies_in_noise, 0, flaws=KEEP_COPIES),
    Kind(repeats.addresses, 2.5, 0.1),
    Kind(repeats.palette, 1.5),
    Kind(repeats.histogram, 2.5, 0.35),
    Kind(repeats.ratings, 3, 1),
    Kind(repeats.spectrum, 1, 0.1, flaws=KEEP_COPIES),
    Kind(noise.cluttered, 7, 0.05),
    Kind(noise.field, 3, 0.3),
    Kind(noise.track, 1.5),
    Kind(noise.speckled, 0, 0, (500, 20_000)),
    Kind(noise.faint, 0, 0.1, (1500, 30_000)),
]
# The noise model sees these kinds with other shares.
FOR_NOISE = {noise.cluttered: 32, noise.speckled: 16, noise.field: 15, noise.track: 7,
             measurements.identities: 8, mixtures.packed: 14, mixtures.dense_in_sparse: 0,
             shapes.shells: 3, noise.faint: 14, repeats.near_copies: 0,
             repeats.near_copies_in_noise: 10, repeats.messages: 7,
             repeats.spectrum: 5}  # fmt: skip
# The fewest and most rows, and the share of inputs in that range.
SIZES = {(30, 150): 0.12, (150, 1200): 0.45, (1200, 8000): 0.355, (8000, 50_000): 0.068,
         (50_000, 1_000_000): 0.007}  # fmt: skip
MOST_FLAWED_VALUES = 200_000  # larger inputs stay as they are, as some flaws need a search


def simulate(seed: int, for_noise: bool = False) -> tuple[str, Sample]:
    """Return the name of a kind, and an input of it."""
    rng = np.random.default_rng(seed)
    changed = FOR_NOISE if for_noise else {}
    shares = np.array([changed.get(kind.make, kind.share) for kind in KINDS])
    kind = KINDS[rng.choice(len(KINDS), p=shares / shares.sum())]
    rows = count_between(rng, *list(SIZES)[rng.choice(len(SIZES), p=list(SIZES.values()))])
    rows = count_between(rng, *kind.rows) if kind.rows else rows
    if kind.make in (mixtures.scattered, mixtures.bridged, mixtures.dense_in_sparse):
        rows = min(rows, 30_000)  # they draw many columns, where a search is quadratic
    most = min(one_of(rng, 4, 8, 16, 40), rows / 15)
    sample = kind.make(rng, rows, 1 if rng.random() < kind.single else count_between(rng, 2, most))
    for flaw, share in FLAWS.items():
        dense = not sparse.issparse(sample.X) and sample.X.size < MOST_FLAWED_VALUES
        if rng.random() < share and dense and flaw in kind.flaws:
            sample = flaw(rng, sample)
    return kind.make.__name__, sample
