"""What the commands share: their files, their settings and the processes that run them."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..._arrays.backend import Backend
from ..._io.destinations import check_destinations
from ..._io.folder import Files, check_apart, check_folder, output_folder, plan_files
from ..._io.input import Input, WorkerMap, cut_shards, survey
from ..._io.listing import common_folder, list_shards, names_several
from ..._io.pieces import Piece
from ..._io.writing import format_of
from ..._resources.team import Team
from ..._runtime.files import is_stream
from ..._runtime.memory import WORKER_BYTES, parse_size
from ..._settings import BIT_METRICS, Settings
from ..._table.rows import Rows
from ..._table.schema import Schema
from ..arguments import Options
from ..messages import report_error, show


@dataclass(frozen=True)
class Job:
    """One run of a command."""

    options: Options
    team: Team

    @cached_property
    def to_folder(self) -> bool:
        """Whether the output is a folder, with a file for each shard."""
        options, output = self.options, self.options.output
        if output is None or options.ends_in_slash is None or is_stream(output):
            return False
        unnamed = output.is_dir() or not (output.suffix or output.exists())
        several = options.on_workers or names_several(options.sources)
        return options.ends_in_slash or (several and unnamed)

    @cached_property
    def in_shards(self) -> bool:
        return self.options.on_workers or self.to_folder or names_several(self.options.sources)

    @cached_property
    def shard_files(self) -> list[Path]:
        try:
            return list_shards(self.options.sources)
        except FileNotFoundError as error:
            lists = [
                n for n in ("categories", "columns", "ignore") if getattr(self.options.selection, n)
            ]
            if not lists or Path(error.filename).suffix:
                raise
            raise ValueError(
                f"There is no file {Path(error.filename).name}. If that is a column for "
                f"--{lists[0]}, join the columns with commas and no spaces."
            ) from error

    @property
    def inputs(self) -> list[Path]:
        """The files and folders that nothing may be written over or into."""
        given = [Path("/dev/stdin" if source == "-" else source) for source in self.options.sources]
        return [*given, *self.shard_files] if self.in_shards else given

    @property
    def _adds_columns(self) -> str:
        """An option that asks for more than the labels, if there is any."""
        return "--probabilities" if self.options.probabilities else "--levels" * self.options.levels

    def check_files(
        self, others: list[tuple[str, Path | None]], also_read: Sequence[Path] = ()
    ) -> None:
        """Fail now if the output or the files of these other options could not be written."""
        output, inputs = self.options.output, [*self.inputs, *also_read]
        if not self.to_folder or output is None:
            if format_of(output) == "npy" and (option := self._adds_columns):
                raise ValueError(f"{option} needs a table. Write .csv or .parquet, not .npy.")
            check_destinations(inputs, [("--output", output), *others])
            return
        check_folder(output)
        check_apart(output, [("the input", path) for path in inputs] + others)
        check_destinations(inputs, others)

    def output_files(self, pieces: list[Piece]) -> AbstractContextManager[Files]:
        """Check now where these pieces will go. Enter the result to write them."""
        options, output = self.options, self.options.output
        if not self.to_folder or output is None:
            return nullcontext({output: range(len(pieces))})
        files = plan_files(common_folder(options.sources), pieces, bool(self._adds_columns))
        return output_folder(output, files, pieces, options.dialect, options.overwrite)

    def note(self, line: str) -> None:
        """Show a line of the summary, unless the job is quiet."""
        if self.options.verbose and self.team.leads:
            show(line)

    def note_gaps(self, count: int) -> None:
        missing = self.options.selection.missing
        how = "from similar rows" if missing == "nearest" else f"with their column's {missing}"
        if count:
            self.note(f"filled {count:,} gaps {how}")

    def note_unrelated(self, schema: Schema) -> None:
        for name in (c.name for c in schema.categories if not (c.height or schema.mapping)):
            self.note(f"category {name!r} is unrelated to the numbers, so it has no effect")

    def in_input_units(self, length: float) -> float:
        return math.degrees(length) if self.options.selection.metric == "haversine" else length

    def settings(self, **changes: Any) -> Settings:
        """Take the settings from the options, and check them before any data is read."""
        given = dict(self.options.parameters)
        given["scale"] = None if given["scale"] == "none" else given["scale"]
        for name in ("column_weights", "periods"):
            given[name] = dict(given[name]) or None
        if given["scale"] and not Settings.takes_scaling(given["metric"]):
            raise ValueError(
                f"--scale would change what --metric {given['metric']} means. Leave it out."
            )
        given["merge"] = None if given["merge"] == "none" else given["merge"]
        if given["missing"] in ("mean", "median") or given["metric"] == "precomputed":
            if given["missing"] == "nearest":
                raise ValueError(
                    "--missing nearest needs columns, which precomputed distances lack."
                )
            given["missing"] = "error"  # no gap is left by the time of the fit
        if given["missing"] == "drop" and given["metric"] in BIT_METRICS:
            given["missing"] = "error"  # reading drops those rows
        if given["metric"] == "haversine":  # 2 sigma^2 is a length
            given["radius"] = given.get("radius") and math.radians(given["radius"])
            given["sigma"] = (
                given["sigma"]
                if given["sigma"] == "auto"
                else given["sigma"] * math.radians(1) ** 0.5
            )
        if given["n_threads"] is None:
            given["n_threads"] = self.team.default_threads()
        if given["backend"] == "dask" and not self.options.on_workers:
            raise ValueError("--backend dask is for rwcluster fit with --workers or --scheduler.")
        settings = Settings(**given | changes)
        if not self.options.scheduler:
            self.backend  # noqa: B018  (it says if there is none)
        return settings

    @cached_property
    def backend(self) -> Backend:
        backend, device = Backend.choose(self.options.backend, None), self.options.device
        if device is None:
            return backend
        if self.options.backend == "auto" and device != "cpu":
            raise ValueError(f"--device {device} needs --backend cupy or --backend torch.")
        if device == "cuda" and backend.name == "torch" and self.team.size > 1:
            device += f":{self.team.place_on_node % max(1, backend.xp.cuda.device_count())}"
        return backend.on(device)

    def cut_shards(self, memory: int, strict: bool, workers: WorkerMap = None) -> list[Piece]:
        root, dialect = common_folder(self.options.sources), self.options.dialect
        return cut_shards(self.shard_files, root, dialect, memory, strict, workers)

    def survey(self, workers: WorkerMap = None) -> tuple[Input, Rows | None]:
        """Read and check the input of a fit, and say what will be clustered."""
        options, dialect, limit = self.options, self.options.dialect, self.options.memory_limit
        if self.in_shards and options.selection.metric == "precomputed":
            raise ValueError("--metric precomputed takes one matrix, in one file, with no workers.")
        if self.in_shards:
            memory = max(parse_size(limit or WORKER_BYTES), 2**26)
            pieces = self.cut_shards(memory, bool(workers), workers)
        elif options.sources == ("-",) and self.team.size > 1:
            raise ValueError("With --mpi every rank reads INPUT, so it has to be a file.")
        else:
            pieces = [Piece.held(options.sources[0], dialect, limit)]
        found, rows = survey(pieces, dialect, options.selection, limit, workers)
        for line in found.notes:
            self.note(line)
        return found, rows


def run_job(given: Mapping[str, Any], work: Callable[[Job], None]) -> None:
    """Call `work` in each process of the team, with the options that Click has `given`."""
    options = Options.of(given)
    team = Team()
    if options.mpi:
        from ..._resources.mpi import MpiTeam

        team = MpiTeam()
    with team.ending_together(report_error):
        if not team.leads:
            warnings.simplefilter("ignore")  # the leader gives the same warnings
        team.take_a_gpu(options.backend)
        work(Job(options, team))
