"""Weighted examples for a network."""

from typing import NamedTuple

import numpy as np

from rwcluster._groups.network import Statistics

from .simulation.sample import Random, Rows

MOST_EXAMPLES = 100  # of one input


class Examples(NamedTuple):
    names: list[str]
    statistics: Rows  # (examples, names)
    target: Rows  # a probability
    weight: Rows

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        return cls(parts[0].names, *map(np.concatenate, list(zip(*parts, strict=True))[1:]))


def drawn_examples(rng: Random, statistics: Statistics, target: Rows, weight: Rows) -> Examples:
    """Keep the heavy examples, and a sample of the light ones that stands for them all."""
    floor = weight.sum() / MOST_EXAMPLES
    kept = rng.random(len(weight)) * floor < weight
    values = np.array(list(statistics.values()), np.float32).T[kept]
    return Examples(list(statistics), values, target[kept], weight[kept].clip(floor))
