"""What the commands share: the team, the data, the settings and the scores."""

import hashlib
import math
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays.backend import Backend
from ..._arrays.typing import HostArray
from ..._contingency import score_clusters
from ..._groups.agglomerate import is_uncompiled
from ..._io.destinations import check_destinations
from ..._io.folder import check_apart, check_folder, plan_files
from ..._io.input import Readers, Shards, ThisProcess, open_shards
from ..._io.listing import common_folder, list_shards, names_several
from ..._io.pieces import Piece
from ..._io.readers.common import Dialect
from ..._io.readers.compression import Room
from ..._io.readers.reading import read_table
from ..._io.writing import format_of
from ..._model.fit import fit_encoded
from ..._model.results import Fitted
from ..._runtime import jit
from ..._runtime.files import is_stream
from ..._runtime.notices import warn
from ..._runtime.team import Team
from ..._settings import Settings
from ..._table.encoding import Encoded, Encoding, learn
from ..._table.features import Features, Selection, select_features
from ..._table.table import Table
from ..._table.units import measure_units
from ..._walk.loop import Drive
from ..messages import report_error, say

# Sizes, as rows times (columns + 30), up to which Python alone is done sooner than compiled code
_TINY = 24_000  # would be loaded: 750 rows of 2 columns, or 180 of 100,
_SMALL = 500_000  # or would be compiled, with time to spare: 15,000 rows of 2 columns


class Loaded(NamedTuple):
    features: Features
    origin: Table | Shards
    encoding: Encoding
    encoded: Encoded

    def fingerprint(self, with_truth: bool = False) -> str:
        (X, gaps), features = self.encoded, self.features
        digest = hashlib.sha256(f"{X.shape} {X.dtype}".encode())
        parts = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)
        truth, known = features.truth if with_truth else None, gaps and gaps.known
        for array in (*parts, features.weight, truth, known):
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @property
    def rows(self) -> int:
        return len(self.origin) if isinstance(self.origin, Table) else sum(self.origin.rows)


@dataclass(frozen=True)
class Job:
    options: dict[str, Any]
    team: Team

    @property
    def output(self) -> Path | None:
        """The file to write, or None for standard output."""
        return None if self.options["output"] == Path("-") else self.options["output"]

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.options["sources"])

    @property
    def on_workers(self) -> bool:
        return bool(self.options.get("workers") or self.options.get("scheduler"))

    @cached_property
    def to_folder(self) -> bool:
        """Whether the output is a folder, with a file for each shard."""
        output, several = self.output, self.on_workers or names_several(self.sources)
        if output is None or "as_folder" not in self.options or is_stream(output):
            return False
        unnamed = output.is_dir() or not (output.suffix or output.exists())
        return self.options["as_folder"] or (several and unnamed)

    @cached_property
    def in_shards(self) -> bool:
        return self.on_workers or self.to_folder or names_several(self.sources)

    @cached_property
    def shard_files(self) -> list[Path]:
        try:
            return list_shards(self.sources)
        except FileNotFoundError as error:
            lists = [n for n in ("categories", "columns", "ignore") if self.options.get(n)]
            if not lists or Path(error.filename).suffix:
                raise
            raise ValueError(
                f"There is no file {Path(error.filename).name}. If that is a column for "
                f"--{lists[0]}, join the columns with commas and no spaces."
            ) from error

    @property
    def inputs(self) -> list[Path]:
        """The files and folders that nothing may be written over or into."""
        given = [Path("/dev/stdin" if source == "-" else source) for source in self.sources]
        given += [self.options["model"]] if "model" in self.options else []
        return [*given, *self.shard_files] if self.in_shards else given

    def check_files(self, others: list[tuple[str, Path | None]]) -> None:
        """Fail now if the output or these other files could not be written."""
        output = self.output
        if not self.to_folder or output is None:
            if format_of(output) == "npy" and self.options["probabilities"]:
                raise ValueError("--probabilities needs a table. Write .csv or .parquet, not .npy.")
            check_destinations(self.inputs, [("--output", output), *others])
            return
        check_folder(output)
        check_apart(output, [("the input", path) for path in self.inputs] + others)
        check_destinations(self.inputs, others)

    def _fill(self, kind: Any) -> Any:
        return kind(**{field.name: self.options[field.name] for field in fields(kind)})

    def say(self, line: str) -> None:
        if self.options["verbose"] and self.team.leads:
            say(line)

    def in_input_units(self, length: float) -> float:
        return math.degrees(length) if self.options["metric"] == "haversine" else length

    def settings(self, **changes: Any) -> Settings:
        """Take the settings from the options, and check them before any data is read."""
        given = {f.name: self.options[f.name] for f in fields(Settings) if f.name in self.options}
        given.setdefault("radius", None)
        given["merge"] = None if given["merge"] == "none" else given["merge"]
        if given["missing"] in ("mean", "median") or given["metric"] == "precomputed":
            if given["missing"] == "nearest":
                raise ValueError(
                    "--missing nearest needs columns, which precomputed distances lack."
                )
            given["missing"] = "error"  # no gap is left by the time of the fit
        if given["metric"] == "haversine":  # 2 sigma^2 is a length
            given["radius"] = given.get("radius") and math.radians(given["radius"])
            given["sigma"] = (
                given["sigma"]
                if given["sigma"] == "auto"
                else given["sigma"] * math.radians(1) ** 0.5
            )
        if given["n_threads"] is None:
            given["n_threads"] = self.team.default_threads()
        if given["backend"] == "dask" and not self.on_workers:
            raise ValueError("--backend dask is for rwcluster fit with --workers or --scheduler.")
        settings = Settings(**given | changes)
        if not self.options.get("scheduler"):
            self.backend  # noqa: B018  (it says if there is none)
        return settings

    @cached_property
    def backend(self) -> Backend:
        backend, device = Backend.choose(self.options["backend"], None), self.options["device"]
        if device is None:
            return backend
        if self.options["backend"] == "auto" and device != "cpu":
            raise ValueError(f"--device {device} needs --backend cupy or --backend torch.")
        if device == "cuda" and backend.name == "torch" and self.team.size > 1:
            device += f":{self.team.place_on_node % max(1, backend.xp.cuda.device_count())}"
        return backend.on(device)

    def without_compiling(self, settings: Settings, X: Any) -> AbstractContextManager[None]:
        """Interpret the kernels if Python alone is done before compiled code would be ready."""
        (rows, columns), plain = X.shape, settings.one_step and settings.n_walks == 1
        # In float32 the engines round differently, and a table should give what the library gives.
        on_host = settings.engine == "auto" and self.backend.name == "numpy" and X.dtype == float
        size = rows * (columns + 30)
        # MPI processes have to agree on the engine, whatever each one's disk holds.
        if not (plain and on_host) or self.team.size > 1 or size > _SMALL or jit.is_loaded():
            return nullcontext()
        return jit.interpreted() if size <= _TINY or is_uncompiled() else nullcontext()

    def fit(self, settings: Settings, loaded: Loaded, team: Team, drive: Drive) -> Fitted:
        """Fit on the chosen device. The fitted arrays are NumPy's."""
        rows = loaded.encoding, loaded.encoded, loaded.features.weight
        return fit_encoded(*rows, settings, team, drive, self.backend)

    def load(self, settings: Settings) -> Loaded:
        """Read the whole input into this process."""
        features, origin = self._read()
        encoding, notes = measure_units(features, self._fill(Selection))
        cells = dict(enumerate(features.cells, encoding.width))
        with self.without_compiling(settings, features.numbers):
            encoding, encoded = learn(encoding, features.numbers, cells, features.weight, settings)
        for name in (category.name for category in encoding.categories if not category.height):
            notes.append(f"category {name!r} is unrelated to the numbers, so it has no effect")
        for line in notes:
            self.say(line)
        return Loaded(features, origin, encoding, encoded)

    def _read(self) -> tuple[Features, Table | Shards]:
        if self.in_shards:
            shards = self.open_shards(ThisProcess())
            return shards.features(), shards
        (source,) = self.sources
        if source == "-" and self.team.size > 1:
            raise ValueError("With --mpi every rank reads INPUT, so it has to be a file.")
        table = read_table(source, self.dialect, Room.under(self.options["memory_limit"]))
        features = select_features(table, self._fill(Selection))
        for line in [*table.notes, *features.notes]:
            self.say(line)
        return features, table

    @property
    def dialect(self) -> Dialect:
        return self._fill(Dialect)

    def open_shards(self, readers: Readers) -> Shards:
        selection, limit = self._fill(Selection), self.options["memory_limit"]
        shards = open_shards(self.shard_files, self.dialect, selection, limit, readers)
        for line in shards.notes:
            self.say(line)
        if self.to_folder:
            check_folder(self.options["output"], list(self.files_for(shards.pieces)))
        elif "probabilities" in self.options:  # a sweep writes no rows
            folders = (name for path in self.shard_files for name in path.parent.parts)
            if keyed := next((name for name in folders if "=" in name), None):
                warn(
                    f"Folder names like {keyed} are not read as columns, so one output file will "
                    "lack them. With -o FOLDER/ the folders are kept."
                )
        return shards

    def files_for(self, pieces: list[Piece]) -> dict[Path, list[int]]:
        """Return the files of the output folder, and the pieces of each."""
        return plan_files(common_folder(self.sources), pieces, self.options["probabilities"])


def run_job(options: dict[str, Any], work: Callable[[Job], None]) -> None:
    team = Team()
    if options["mpi"]:
        from ..._runtime.mpi import MpiTeam

        team = MpiTeam()
    with team.ending_together(report_error):
        if not team.leads:
            warnings.simplefilter("ignore")  # the leader gives the same warnings
        team.take_a_gpu(options["backend"])
        work(Job(options, team))


def scores(features: Features, labels: HostArray) -> dict[str, float]:
    """Score the rows whose class is known."""
    if features.truth is None:
        return {}
    known = np.flatnonzero(features.truth >= 0)
    return score_clusters(features.truth[known], labels[known], np.ones_like(known))
