"""The small neural networks that `training` fits, and the files that they ship in."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from importlib import resources
from typing import NamedTuple, TypeVar

import numpy as np

from .._arrays.typing import HostArray

Statistics = dict[str, HostArray]
Subject = TypeVar("Subject")


def named(functions: Iterable[Callable[[Subject], HostArray]], subject: Subject) -> Statistics:
    """Call each function, and name the columns that it gives after it."""
    found = {}
    for function in functions:
        values = function(subject)
        for number, column in enumerate(values.reshape(len(values), -1).T):
            found[f"{function.__name__} {number}"] = column
    return found


class Network(NamedTuple):
    """A multilayer perceptron from named statistics to the log odds of an event."""

    names: list[str]
    low: HostArray  # each statistic is clipped to the range that training saw
    high: HostArray
    layers: list[tuple[HostArray, HostArray]]  # weights and biases, with a ReLU between layers

    def log_odds(self, statistics: Statistics) -> HostArray:
        values = np.array([statistics[name] for name in self.names]).T.clip(self.low, self.high)
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights + biases, 0)
        weights, biases = self.layers[-1]
        return (values @ weights + biases)[:, 0]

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
