"""The small neural networks that `training` fits, and the files that they ship in."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple, TypeVar

import numpy as np

from .._arrays.typing import HostArray

Statistics = dict[str, HostArray]
# What a function gives: columns, or one array with a row for each case.
Columns = Sequence[HostArray] | HostArray
Subject = TypeVar("Subject")


def named(functions: Iterable[Callable[[Subject], Columns]], subject: Subject) -> Statistics:
    """Call each function, and name the columns that it gives after it."""
    found = {}
    for function in functions:
        values = function(subject)
        columns = values.reshape(len(values), -1).T if isinstance(values, np.ndarray) else values
        for number in range(len(columns)):
            found[f"{function.__name__} {number}"] = columns[number]
    return found


class Network(NamedTuple):
    """A multilayer perceptron from named statistics to the log odds of an event."""

    names: list[str]
    low: HostArray  # each statistic is clipped to the range that training saw
    high: HostArray
    layers: list[tuple[HostArray, HostArray]]  # weights and biases, with a ReLU between layers

    def log_odds(self, statistics: Statistics) -> HostArray:
        values = np.array([statistics[name] for name in self.names])
        values.clip(self.low[:, None], self.high[:, None], out=values)
        for number, (weights, biases) in enumerate(self.layers):
            values = weights.T @ (np.maximum(values, 0, out=values) if number else values)
            values += biases[:, None]
        return values[0]

    @classmethod
    def parse(cls, text: str) -> "Network":
        stored = json.loads(text)
        low, high = np.array(list(stored["ranges"].values())).T
        layers = [(np.array(one["weights"]), np.array(one["biases"])) for one in stored["layers"]]
        return cls(list(stored["ranges"]), low, high, layers)


@cache
def shipped(name: str) -> Network:
    """Return the network "first" or "second" of the join model, or "noise"."""
    return Network.parse(
        (resources.files(__package__) / "models" / f"{name}.json").read_text("utf-8")
    )
