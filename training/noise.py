"""Examples for the noise model."""

import numpy as np

from rwcluster._groups.cluster_tree import build_cluster_tree
from rwcluster._groups.noise import noise_statistics

from .examples import Examples, drawn_examples
from .inputs import labelled_graph
from .simulation import simulate
from .targets import noise_targets


def noise_examples(seed: int) -> Examples | None:
    labelled = labelled_graph(simulate(seed, for_noise=True)[1])
    if labelled is None:
        return None
    cluster = build_cluster_tree(labelled.groups, labelled.min_cluster_size).automatic_cut()
    statistics = noise_statistics(labelled.groups, cluster)
    return drawn_examples(np.random.default_rng(seed), statistics, *noise_targets(labelled.classes))
