"""Saving a walk and resuming it. docs/formats.md describes the file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays.backend import to_host
from ..._arrays.typing import HostArray
from ..._io.destinations import remove_leftovers
from ..._model.pickles import ADDED_PARAMETERS
from ..._runtime.files import check_version, read_archive, replacing
from ..._walk.loop import Walker

FORMAT, VERSION = "rwcluster checkpoint", 1

# The other parameters only say where and how fast a result is computed, or when to give up.
RESULT_PARAMETERS = (
    "n_clusters", "method", "n_neighbors", "radius", "sigma", "theta", "transition", "metric",
    "stop", "tol", "merge", "random_state", "search", "min_cluster_size", "noise", "n_walks",
    "periods",
)  # fmt: skip


def check_same_job(
    path: Path, header: dict[str, Any], data: str, parameters: dict[str, Any]
) -> None:
    """Refuse a stored file that belongs to other data or other parameters."""
    cure = "Repeat the first command, or choose another path"
    if header["data"] != data:
        raise ValueError(f"{path} was made from other data, columns or scaling. {cure}.")
    for name, value in parameters.items():
        if (stored := (ADDED_PARAMETERS | header["parameters"]).get(name)) != value:
            spelled = {"random_state": "seed", "periods": "period"}.get(name, name)
            option = "--" + spelled.replace("_", "-")
            raise ValueError(f"{path} was made with {option} {stored}, not {value}. {cure}.")


@dataclass(frozen=True)
class Saved:
    header: dict[str, Any]
    arrays: dict[str, HostArray]

    def restore(self, walker: Walker) -> None:
        frame, arrays = walker.particles.frame, self.arrays
        if not len(arrays["walk_lengths"]):
            return
        positions = arrays["positions"][to_host(walker.particles.rank)] * (
            arrays["unit"] / frame.unit
        )
        if (shift := arrays["origin"] - frame.origin).any():
            positions += shift / frame.unit
        walker.resume(positions, arrays["walk_lengths"].tolist())


def load(path: Path) -> Saved | None:
    if not path.exists():
        return None
    cure = "It was left as it is; move it away to start again"
    header, arrays = read_archive(path, FORMAT, "a checkpoint", cure)
    check_version(path, header, VERSION)
    if not {"positions", "origin", "unit", "walk_lengths", "data", "parameters"} <= {
        *arrays,
        *header,
    }:
        raise ValueError(f"{path} is damaged: parts are missing. {cure}.")
    return Saved(header, arrays)


def save(path: Path, walker: Walker, data: str, parameters: dict[str, Any]) -> None:
    header = {"format": FORMAT, "version": VERSION, "data": data, "parameters": parameters}
    particles = walker.particles
    remove_leftovers(path)
    with replacing(path) as stream:
        np.savez(
            stream,
            header=json.dumps(header),
            positions=np.asarray(to_host(walker.positions), np.float64)[to_host(particles.of_rank)],
            origin=particles.frame.origin,
            unit=particles.frame.unit,
            walk_lengths=np.array(walker.walk_lengths),
        )
