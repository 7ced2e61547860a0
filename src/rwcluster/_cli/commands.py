"""The commands and their own options."""

import re
from pathlib import Path
from typing import Any

import click

from .._version import __version__
from . import options as shared
from .help import BATCH, CLUSTERS, COLUMNS, EVERYDAY, MACHINE, PAPER, Sectioned, choice, option
from .jobs.signals import StopSignals
from .options import FILE


def _integers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+)(?::([1-9]\d*))?)?\s*", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise click.BadParameter(f"{part!r} is no number, and no range like 5-25 or 5-25:5.")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
    return list(dict.fromkeys(numbers))


@click.group(
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    }
)
@click.version_option(__version__)
def rwcluster() -> None:
    """Find clusters in a table, say what they are, and label new rows.

    Start with: rwcluster fit table.csv --scale auto -o clustered.csv
    """


@rwcluster.command(cls=Sectioned, short_help="Cluster the rows of a table.")
@shared.sources
@shared.rows_output
@shared.columns
@option(
    EVERYDAY,
    "--report",
    "Write a report. FILE.html is a page with pictures and a profile of each cluster. Any other "
    "name gets the settings and results as JSON.",
    type=FILE,
    metavar="FILE",
)
@option(
    EVERYDAY,
    "--save-model",
    "Save the model, to label other files with rwcluster predict.",
    type=FILE,
    metavar="FILE",
)
@option(
    EVERYDAY,
    "--plot plots",
    "Draw the clusters in a .png, .svg, .pdf or .jpg file. The KIND hierarchy draws their tree. "
    "For studying the walk there are also trails (the particles' paths), animation (a .gif), "
    "lengths (the movement in each step) and b (the number of clusters against --n-neighbors).",
    multiple=True,
    metavar="[KIND=]FILE",
)
@shared.probabilities
@shared.levels
@option(
    CLUSTERS,
    "--known",
    "A column with a label for some rows, and empty or -1 for the others. Each label gets one "
    "cluster, and the output gets a column 'cluster_name'.",
    metavar="COLUMN",
)
@shared.verbose
@shared.reading
@shared.workers
@option(
    BATCH,
    "--dashboard",
    "With --workers, serve Dask's dashboard on this port, to this machine only.",
    type=click.IntRange(1, 65535),
    metavar="PORT",
)
@option(
    BATCH,
    "--checkpoint",
    "Save the walk in this file, and resume from it if it exists.",
    type=FILE,
    metavar="FILE",
)
@option(
    BATCH,
    "--checkpoint-every",
    "The time between two saves.",
    type=click.FloatRange(0),
    default=300.0,
    metavar="SECONDS",
)
@choice(
    PAPER,
    "--method",
    "rw1 rw2",
    "Each row is a particle that steps toward its likeliest neighbour (rw1), or toward one picked "
    "by random draws that favour the likeliest (rw2).",
)
@option(
    PAPER,
    "--n-neighbors",
    "Sets the radius that a particle sees, so that a typical one has this many neighbours. The "
    "paper calls it b.",
    default=10,
)
@option(
    PAPER,
    "--radius",
    "The radius itself, in the scaled units, or in degrees for haversine. It overrides "
    "--n-neighbors.",
    type=float,
)
@shared.model
@option(
    CLUSTERS,
    "--seed --random-state random_state",
    "Seeds --n-walks, rw2 and the approximate search. Without it, rw2 draws a seed and reports it.",
    type=click.IntRange(0),
    metavar="N",
)
def fit(**options: Any) -> None:
    """Cluster the rows of INPUT, and write them with a last column 'cluster'.

    INPUT is CSV or other delimited text, JSON Lines, Parquet, Feather, a workbook, ARFF, Matrix
    Market, .npy, .npz, HDF5, .h5ad or Zarr, and may be compressed. It may also be several files, a
    folder or a pattern, which are read as one table. '-' reads standard input.

    \b
    Example:
      rwcluster fit customers.csv --scale auto --missing nearest \\
          -o clustered.csv --report run.html --save-model customers.rwc
    """
    with StopSignals(options["checkpoint"] is not None, options["mpi"]) as signals:
        from .arguments import FitOptions, picked
        from .fit import run_fit
        from .jobs.job import run_job

        run_job(options, lambda job: run_fit(job, picked(FitOptions, options), signals))


@rwcluster.command(cls=Sectioned, short_help="Label new rows with a saved model.")
@click.argument("model", type=FILE)
@shared.sources
@shared.rows_output
@option(
    EVERYDAY,
    "--n-clusters -k count",
    "Label at this number of clusters, such as one of the levels.  [default: as in the fit]",
    type=click.IntRange(1),
    metavar="N",
)
@option(
    EVERYDAY,
    "--missing",
    "What to do with a missing or mistyped number: stop (error), give its row cluster -1 (drop), "
    "or estimate it from similar rows (nearest).  [default: as in the fit]",
    type=click.Choice(["error", "drop", "nearest"], case_sensitive=False),
)
@shared.probabilities
@shared.levels
@shared.verbose
@option(
    COLUMNS,
    "--columns",
    "Only if INPUT's columns have other names than the model's: their names, or positions from 1, "
    "in the model's order, with the categories last.",
    multiple=True,
    metavar="COLUMNS",
)
@shared.reading
@choice(MACHINE, "--backend", "auto numpy cupy torch", "The array library to compute with.")
@shared.machine
@shared.workers
def predict(missing: str | None, **options: Any) -> None:
    """Label the rows of INPUT with MODEL, and write them with a last column 'cluster'.

    MODEL is a file from 'rwcluster fit --save-model' or from save() in Python. INPUT is as for fit.
    Its columns are found by name, and are filled and scaled as they were in the fit. It is read
    in blocks, so it may be larger than memory.

    \b
    Example:
      rwcluster predict customers.rwc next-month.csv -o labelled.csv
    """
    from .arguments import PredictOptions, picked
    from .jobs.job import run_job
    from .predict import run_predict

    run_job(options, lambda job: run_predict(job, picked(PredictOptions, options, missing=missing)))


@rwcluster.command(cls=Sectioned, short_help="Compare fits with different settings of the walk.")
@shared.sources
@option(
    EVERYDAY,
    "--output -o",
    "Where to write the table of runs. Finished runs are kept in the folder OUTPUT.runs, and are "
    "not repeated.  [default: CSV on standard output]",
    type=FILE,
)
@option(EVERYDAY, "--method methods", "The methods to try.", default="rw1,rw2", metavar="LIST")
@option(
    EVERYDAY,
    "--n-neighbors b_values",
    "The numbers of neighbours to try (the paper's b), such as 4,9 or 5-25, or 5-25:5 for steps "
    "of 5.",
    type=_integers,
    default="5-25:5",
    metavar="LIST",
)
@option(
    EVERYDAY,
    "--seeds --seed seeds",
    "The seeds to try for rw2, such as 0-19.",
    type=_integers,
    default="0",
    metavar="LIST",
)
@shared.columns
@shared.verbose
@shared.reading
@shared.model
@option(
    BATCH,
    "--task",
    "Divide the runs into N shares, and do only share I, counted from 0.  [default: from Slurm's "
    "job array]",
    metavar="I/N",
)
def sweep(**options: Any) -> None:
    """Fit INPUT once for each method, number of neighbours and seed, and write a row for each.

    This is mainly for studying the paper's algorithm. These settings hardly change a default fit.
    """
    from .arguments import SweepOptions, picked
    from .jobs.job import run_job
    from .jobs.sweep import run_sweep

    run_job(options, lambda job: run_sweep(job, picked(SweepOptions, options)))


@rwcluster.command(short_help="Check which backends work on this machine.")
@click.option(
    "--require",
    multiple=True,
    type=click.Choice(["numpy", "cupy", "torch"]),
    help="Fail if this backend is not usable.",
)
def doctor(require: tuple[str, ...]) -> int:
    """List the backends and devices, and check that each computes a small walk correctly."""
    from .doctor import run_doctor

    return run_doctor(require)


@rwcluster.command(short_help="Time a fit and its stages on each backend of this machine.")
@click.option(
    "--backend",
    "backends",
    multiple=True,
    type=click.Choice(["numpy", "cupy", "torch", "cuml"], case_sensitive=False),
    help="Time only this, and fail if it is not usable. It may be repeated.  [default: all that "
    "are usable]",
)
@click.option(
    "--seconds",
    type=click.IntRange(0),
    default=60,
    metavar="N",
    help="The time budget, apart from compiling. Sizes that would exceed it are skipped.",
)
@click.option("--json", "path", type=FILE, metavar="FILE", help="Also write the results as JSON.")
def benchmark(backends: tuple[str, ...], seconds: int, path: Path | None) -> int:
    """Time a fit and its five stages on generated data, and check that the backends agree.

    cuML's HDBSCAN is timed too, if it is installed.

    \b
    Example:
      rwcluster benchmark --json benchmark.json
    """
    from .benchmark.run import run_benchmark

    return run_benchmark(backends, seconds, path)
