"""``rwcluster sweep``. docs/formats.md describes the files."""

import json
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..._io.destinations import check_destinations, write_json
from ..._io.output import Tally
from ..._io.writing import Block, format_of, write_blocks
from ..._prepare.checks import check_count
from ..._resources.team import Team
from ..._runtime.files import check_version, is_stream
from ..._runtime.notices import warn
from ..._settings import Settings
from ..._version import __version__
from ..._walk.loop import Walker, walk_to_the_end
from ..arguments import SweepOptions
from ..messages import show
from .checkpoint import RESULT_PARAMETERS, check_same_job
from .job import Job
from .loading import Loaded
from .shares import Share

FORMAT, VERSION = "rwcluster sweep run", 1
Run = tuple[str, int, int | None]  # method, b, seed


class _Store:
    """Finished runs, one small file each, so that tasks need no lock."""

    def __init__(self, job: Job, folder: Path | None, data: str) -> None:
        self._job, self._folder, self._data = job, folder, data
        self._known: dict[Run, dict[str, Any]] = {}
        self.releases: dict[Run, str] = {}

    def _path(self, run: Run) -> Path | None:
        name = "{}-b{}-seed{}".format(*run).removesuffix("-seedNone")
        return self._folder and self._folder / f"{name}.json"

    def _parameters(self, run: Run) -> dict[str, Any]:
        settings = _settings(self._job, run)
        return {name: getattr(settings, name) for name in (*RESULT_PARAMETERS, "max_iter")}

    def get(self, run: Run) -> dict[str, Any] | None:
        path = self._path(run)
        if run not in self._known and path and path.exists():
            try:
                record = json.loads(path.read_bytes())
                needed = {"data", "parameters", "result"} if record["version"] == VERSION else set()
                if record["format"] != FORMAT or not needed <= set(record):
                    raise ValueError(record["format"])
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(f"{path} is damaged. Remove it to do that run again.") from error
            check_version(path, record, VERSION)
            check_same_job(path, record, self._data, self._parameters(run))
            self._known[run] = record["result"]
            self.releases[run] = record.get("release", "0.1.0")  # which did not name itself
        return self._known.get(run)

    def put(self, run: Run, result: dict[str, Any]) -> None:
        self._known[run], self.releases[run] = result, __version__
        if path := self._path(run):
            record = {
                "format": FORMAT,
                "version": VERSION,
                "release": __version__,
                "data": self._data,
            }
            record |= {"parameters": self._parameters(run), "result": result}
            path.parent.mkdir(exist_ok=True)
            write_json(path, record)


def _settings(job: Job, run: Run) -> Settings:
    return job.settings(method=run[0], n_neighbors=run[1], random_state=run[2], verbose=False)


def run_sweep(job: Job, options: SweepOptions) -> None:
    team, output = job.team, job.options.output
    # RW1 has no dice, so it runs once whatever the seeds.
    runs: list[Run] = [
        (method, b, seed)
        for method in dict.fromkeys(name.strip() for name in options.methods.lower().split(","))
        for b in options.b_values
        for seed in (options.seeds if method == "rw2" else [None])
    ]
    for run in runs:
        _settings(job, run)
    share = Share.asked(options.task)
    folder = output.with_name(output.name + ".runs") if output and not is_stream(output) else None
    if format_of(output) == "npy" or (
        folder is None and (not share or share.tasks * team.size > 1)
    ):
        raise ValueError("This sweep needs an --output that is a table, such as a .csv file.")
    probe = folder / "run.json" if folder and folder.exists() else None
    check_destinations(job.inputs, [("--output", output), ("--output", probe)])
    loaded = Loaded.of(job, settings := _settings(job, runs[0]))
    check_count(settings.n_clusters, len(loaded.rows.kept))

    store = _Store(job, folder, loaded.fingerprint(with_classes=True))
    finished = {run for run in runs if store.get(run)}
    job.note(f"{len(runs)} runs, of which {len(finished)} were finished before")
    share = share or team.from_leader(Share.in_array(folder) if folder and team.leads else None)

    def do(chosen: list[Run]) -> None:
        for run in chosen:
            if not store.get(run):
                result = _fit(job, run, loaded)
                store.put(run, result)
                if job.options.verbose:
                    show(", ".join(f"{name} {value}" for name, value in result.items()))
        team.any(False)  # wait for the other ranks

    do(runs[share.task * team.size + team.rank :: share.tasks * team.size])
    if team.from_leader(folder and team.leads and share.is_alone(folder)):
        job.note("no other task of the job array shares this sweep, so this one does the rest")
        do(runs[team.rank :: team.size])
    if team.leads:
        _write(job, store, runs, share)


def _write(job: Job, store: _Store, runs: list[Run], share: Share) -> None:
    results = [found for run in runs if (found := store.get(run))]
    if len(results) < len(runs):
        source = "Slurm's job array" if share.from_slurm else "--task"
        warn(
            f"No table was written: {source} made this task {share.task} of {share.tasks} (counted "
            f"from 0), so it did only its own runs, and {len(runs) - len(results)} of {len(runs)} "
            f"runs are left. The last task to finish writes {job.options.output}. If no other "
            "task has that output, give --task 0/1 to do all runs here."
        )
        return
    table = pa.Table.from_pylist(results)
    if set(releases := [store.releases[run] for run in runs]) != {__version__}:
        made = ", ".join(f"{n} by {release}" for release, n in sorted(Counter(releases).items()))
        warn(f"Not all runs are from this release: {made}. The column 'release' says which.")
        table = table.append_column("release", pa.array(releases))
    write_blocks(job.options.output, [Block(table.column_names, table.columns)])


def _fit(job: Job, run: Run, loaded: Loaded) -> dict[str, Any]:
    started = time.perf_counter()
    clumps = 0

    def drive(walker: Walker) -> None:
        nonlocal clumps
        walk_to_the_end(walker)
        clumps = int(walker.clumps().max()) + 1 if walker.walk_lengths else len(walker.particles)

    model, tally = loaded.fit(job, settings := _settings(job, run), Team(), drive), Tally()
    tally.add(model.labels_, loaded.rows.classes)
    return {
        **dict(zip(("method", "n_neighbors", "seed"), run, strict=True)),
        "n_clusters": model.n_clusters_,
        "n_clumps": clumps,
        "radius": job.in_input_units(model.radius_),
        "n_iter": model.n_iter_,
        "converged": bool(model.n_iter_ and model.walk_lengths_[-1] < settings.tol),
        **tally.scores(),
        "seconds": round(time.perf_counter() - started, 4),
    }
