"""The commands and their options."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import __version__
from .jobs.signals import StopSignals

Decorator = Callable[[Any], Any]
_FILE = click.Path(path_type=Path)


def _all_of(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(name: str, choices: str, text: str) -> Decorator:
    """Make an option whose first choice is its default."""
    kind = click.Choice(choices.split(), case_sensitive=False)
    return click.option(name, type=kind, default=choices.split()[0], help=text)


def _sigma(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _integers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+)(?::([1-9]\d*))?)?\s*", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f"{part!r} is neither a number nor a range like 5-25 or 5-25:5.")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
    return list(dict.fromkeys(numbers))


_input_options = _all_of(
    click.argument("sources", metavar="INPUT...", nargs=-1, required=True),
    click.option(
        "--columns",
        multiple=True,
        metavar="COLUMNS",
        help="Cluster only these: names, or numbers from 1, like x,y or 2-10.",
    ),
    click.option(
        "--ignore", multiple=True, metavar="COLUMNS", help="Carry these through unclustered."
    ),
    click.option("--truth", metavar="COLUMN", help="Known classes, to report accuracy and ARI."),
    click.option(
        "--sample-weight", metavar="COLUMN", help="How many particles each row counts as."
    ),
    click.option(
        "--scale",
        type=click.Choice(["none", "zscore", "minmax"]),
        default="none",
        is_flag=False,
        flag_value="zscore",
        help="Scale each column first; alone it means zscore.",
    ),
    _choice(
        "--missing",
        "error drop mean median",
        "For a missing or mistyped number: stop, give the row cluster -1, or fill it in.",
    ),
    _choice("--totals", "carry cluster", "What to do with a last row that sums up the others."),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the first row names the columns.  [default: detected]",
    ),
    click.option(
        "--skip-rows", type=click.IntRange(0), default=0, help="Lines to pass over at the top."
    ),
    click.option(
        "--delimiter",
        metavar="CHARACTER",
        help="A character, 'tab' or 'space'.  [default: detected]",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]"
    ),
    click.option("--encoding", metavar="NAME", help="Like utf-8 or cp1250.  [default: detected]"),
    click.option(
        "--sheet",
        "--array",
        "part",
        metavar="NAME",
        help="Which sheet of a workbook, or array of an .npz, HDF5, .h5ad or Zarr store.",
    ),
)

_model_options = _all_of(
    click.option(
        "--n-clusters",
        "-k",
        type=int,
        help="The number of clusters.  [default: chosen from the data]",
    ),
    click.option(
        "--sigma", type=_sigma, default="auto", metavar="FLOAT|auto", help="The paper's sigma."
    ),
    click.option("--theta", default=1.1, help="The collision threshold."),
    _choice("--transition", "degree distance", "Eq. 7 or Eq. 20."),
    _choice(
        "--metric",
        "euclidean cosine manhattan haversine precomputed",
        "The distance. haversine takes latitude, longitude and --radius in degrees.",
    ),
    _choice("--search", "exact approximate", "approximate is much faster in more than 5 columns."),
    click.option("--min-cluster-size", default=5.0, help="The smallest cluster, by weight."),
    click.option("--noise", is_flag=True, help="Give cluster -1 to rows that are in no cluster."),
    click.option("--n-walks", default=1, help="Above 1, combine so many walks on resampled rows."),
    _choice("--stop", "auto converged", "A short walk, or one until its length is under --tol."),
    click.option("--tol", default=1e-6, help="The paper's epsilon."),
    click.option("--max-iter", default=1000, help="The most steps."),
    _choice("--merge", "graph centroid none", "How clumps become clusters."),
    _choice("--backend", "auto numpy cupy torch dask", "Where to compute. Workers imply dask."),
    click.option(
        "--device",
        metavar="NAME",
        help="Like cuda, cuda:1 or mps.  [default: CuPy's current GPU, or for torch the CPU]",
    ),
    _choice(
        "--engine",
        "auto array compiled dense",
        "Array API code, compiled kernels, or N x N matrices.",
    ),
    click.option(
        "--memory-limit",
        metavar="SIZE",
        help="Working memory, like 2GB; with workers, that of each.  [default: from what is free]",
    ),
    click.option("--n-threads", type=int, help="The most threads.  [default: all allowed cores]"),
    click.option("--verbose/--quiet", "-v/-q", default=True, help="Show progress and the summary."),
    click.option("--mpi", is_flag=True, help="Share the work among the ranks of mpiexec or srun."),
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def rwcluster() -> None:
    """Random-walk clustering."""


@rwcluster.command()
@click.option(
    "--output",
    "-o",
    metavar="PATH",
    help="A .csv, .tsv, .jsonl (or .gz), .parquet or .npy, or a folder/ to get a file for each "
    "shard.  [default: CSV on standard output]",
)
@_input_options
@_choice("--method", "rw1 rw2", "The likeliest neighbour, or dice.")
@click.option("--n-neighbors", default=10, help="The paper's b, which sets the radius.")
@click.option("--radius", type=float, help="The radius, after scaling. It overrides --n-neighbors.")
@click.option(
    "--seed",
    "--random-state",
    "random_state",
    type=click.IntRange(0),
    help="Seeds the dice and the approximate search.  [default: RW2 draws and reports one]",
)
@_model_options
@click.option(
    "--probabilities", is_flag=True, help="Add a column that says how firmly each row belongs."
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    help="Divide the rows among so many Dask workers on this machine, for data larger than memory.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS|FILE",
    help="Divide the rows among the workers of a running Dask cluster.",
)
@click.option(
    "--dashboard",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="With --workers, show Dask's dashboard to this machine's users.",
)
@click.option("--checkpoint", type=_FILE, help="Save the walk here, and resume from it.")
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(0),
    default=300.0,
    metavar="SECONDS",
    help="The time between saves.",
)
@click.option("--report", type=_FILE, help="Write parameters, versions and timings as JSON.")
@click.option(
    "--plot",
    "plots",
    multiple=True,
    metavar="[KIND=]FILE",
    help="Draw clusters (the default), trails, lengths, hierarchy, b or animation (a .gif).",
)
def fit(**options: Any) -> None:
    """Cluster the rows of INPUT, and write them with a last column 'cluster'.

    INPUT is delimited or aligned text, JSON Lines or records, ARFF, Matrix Market, Parquet,
    Feather, xlsx, .npy or .npz, and may be compressed. '-' reads standard input. It may also be
    a folder, a pattern or several such files, or an HDF5, .h5ad or Zarr store.
    """
    if (output := options["output"]) is not None:
        options.update(output=Path(output), as_folder=output.endswith(("/", os.sep)))
    with StopSignals(options["checkpoint"] is not None, options["mpi"]) as signals:
        from .fit import run_fit
        from .jobs.job import run_job

        run_job(options, lambda job: run_fit(job, signals))


@rwcluster.command()
@click.option(
    "--output",
    "-o",
    type=_FILE,
    help="The table. Finished runs are kept in OUTPUT.runs.  [default: CSV on standard output]",
)
@_input_options
@click.option("--method", "methods", default="rw1,rw2", metavar="LIST", help="The methods.")
@click.option(
    "--n-neighbors",
    "b_values",
    type=_integers,
    default="5-25:5",
    metavar="LIST",
    help="Values of b, like 4,9 or 5-25 or 5-25:5.",
)
@click.option(
    "--seeds",
    "--seed",
    "seeds",
    type=_integers,
    default="0",
    metavar="LIST",
    help="Seeds for RW2, like 0-19.",
)
@_model_options
@click.option(
    "--task",
    metavar="I/N",
    help="Do only share I (from 0) of N.  [default: from Slurm's job array]",
)
def sweep(**options: Any) -> None:
    """Fit INPUT over a grid of b, method and seed, and write one row for each run."""
    from .jobs.job import run_job
    from .jobs.sweep import run_sweep

    run_job(options, run_sweep)


@rwcluster.command()
@click.option(
    "--require",
    multiple=True,
    type=click.Choice(["numpy", "cupy", "torch"]),
    help="Fail if this backend is not usable.",
)
def doctor(require: tuple[str, ...]) -> int:
    """List backends and devices, and check each engine against a reference walk."""
    from .doctor import run_doctor

    return run_doctor(require)
