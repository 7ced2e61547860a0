"""The options that several commands share."""

from pathlib import Path

import click

from .help import (
    BATCH,
    CLUSTERS,
    COLUMNS,
    EVERYDAY,
    MACHINE,
    PAPER,
    READING,
    all_of,
    choice,
    option,
)

FILE = click.Path(path_type=Path)


def _sigma(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _named_number(text: str) -> tuple[str, float]:
    name, equals, number = text.rpartition("=")
    if not equals:
        raise click.BadParameter(f"{text!r} is not like NAME=NUMBER, as in income=2.")
    return name, float(number)


sources = click.argument("sources", metavar="INPUT...", nargs=-1, required=True)

rows_output = all_of(
    option(
        EVERYDAY,
        "--output -o",
        "Where to write the rows: a .csv, .tsv, .jsonl (each also with .gz), .parquet or .npy "
        "file, or a folder/ that gets one file for each input file.  [default: CSV on standard "
        "output]",
        metavar="PATH",
    ),
    option(
        BATCH,
        "--overwrite",
        "Replace the files in an output folder that have the results' names, even if they cannot "
        "be shown to be earlier results.",
        is_flag=True,
    ),
)

levels = option(
    CLUSTERS,
    "--levels",
    "Add a column for each level, from coarse to fine, named by its number of clusters: cluster_3, "
    "cluster_12 and so on.",
    is_flag=True,
)

probabilities = option(
    EVERYDAY,
    "--probabilities",
    "Add a column 'probability', from 0 to 1, that says how firmly each row belongs to its "
    "cluster.",
    is_flag=True,
)

verbose = option(
    EVERYDAY,
    "--verbose/--quiet -v/-q",
    "Show progress and a summary on standard error.",
    default=True,
)

reading = all_of(
    option(
        COLUMNS,
        "--truth",
        "A column of known classes. It is not clustered, and the summary says how well the "
        "clusters match it.",
        metavar="COLUMN",
    ),
    choice(
        COLUMNS,
        "--totals",
        "carry cluster",
        "A last row that holds the totals of the others gets cluster -1 (carry), or is taken as "
        "data (cluster).",
    ),
    option(
        READING, "--header/--no-header", "Whether the first row names the columns.", default=None
    ),
    option(
        READING,
        "--skip-rows",
        "The number of lines to skip at the top.",
        type=click.IntRange(0),
        default=0,
        metavar="N",
    ),
    option(
        READING,
        "--delimiter",
        "What separates the cells: a character, 'tab' or 'space'.",
        metavar="CHARACTER",
    ),
    option(READING, "--decimal", "The decimal mark.", type=click.Choice([".", ","])),
    option(READING, "--encoding", "The text encoding, such as utf-8 or cp1250.", metavar="NAME"),
    option(
        READING,
        "--sheet --array part",
        "The sheet of a workbook, or the array in an .npz, HDF5, .h5ad or Zarr file.",
        metavar="NAME",
    ),
)

columns = all_of(
    option(
        EVERYDAY,
        "--n-clusters -k",
        "The number of clusters.  [default: chosen from the data]",
        type=int,
    ),
    option(
        EVERYDAY,
        "--scale",
        "Put the columns on one scale, which columns with different units need. auto takes a raw "
        "table, with its text, dates and units, and learns how much each column counts. --scale "
        "alone means zscore.",
        type=click.Choice(["none", "auto", "zscore", "minmax"]),
        default="none",
        is_flag=False,
        flag_value="zscore",
    ),
    option(
        EVERYDAY,
        "--categories",
        "Also cluster on these text or yes/no columns. Join several with commas, as in "
        "plan,region.",
        multiple=True,
        metavar="COLUMNS",
    ),
    choice(
        EVERYDAY,
        "--missing",
        "error drop nearest mean median",
        "What to do with a missing or mistyped number: stop (error), give its row cluster -1 "
        "(drop), estimate it from similar rows (nearest), or use the column's mean or median, "
        "which can create false clusters. The output keeps the gap.",
    ),
    option(EVERYDAY, "--noise", "Give cluster -1 to rows that are in no cluster.", is_flag=True),
    option(
        COLUMNS,
        "--columns",
        "Cluster only these columns of numbers. Give names, or positions from 1, such as "
        "age,income or 2-10.  [default: all columns of numbers]",
        multiple=True,
        metavar="COLUMNS",
    ),
    option(
        COLUMNS,
        "--ignore",
        "Keep these columns in the output, but do not cluster them.",
        multiple=True,
        metavar="COLUMNS",
    ),
    option(
        COLUMNS,
        "--column-weight column_weights",
        "Multiply a column by a factor, after scaling. It may be repeated.",
        multiple=True,
        type=_named_number,
        metavar="NAME=FACTOR",
    ),
    option(
        COLUMNS,
        "--period periods",
        "A column that wraps around, such as angle=360 or a side of a periodic box. It may be "
        "repeated.",
        multiple=True,
        type=_named_number,
        metavar="NAME=LENGTH",
    ),
    option(
        COLUMNS,
        "--sample-weight",
        "A column that says how many rows each row stands for.",
        metavar="COLUMN",
    ),
)

workers = all_of(
    option(
        BATCH,
        "--workers",
        "Divide the rows among this many Dask workers on this machine, for data larger than "
        "memory. Each gets --memory-limit, by default 1.5GB.",
        type=click.IntRange(1),
        metavar="N",
    ),
    option(
        BATCH,
        "--scheduler",
        "Divide the rows among the workers of a running Dask cluster.",
        metavar="ADDRESS|FILE",
    ),
)
machine = all_of(
    option(
        MACHINE,
        "--device",
        "The device, such as cuda, cuda:1 or mps.  [default: CuPy's current GPU, or the CPU for "
        "torch]",
        metavar="NAME",
    ),
    option(
        MACHINE,
        "--memory-limit",
        "Working memory, such as 2GB.  [default: follows what is free]",
        metavar="SIZE",
    ),
    option(
        MACHINE, "--n-threads", "The most threads to use.  [default: all allowed cores]", type=int
    ),
)

model = all_of(
    choice(
        CLUSTERS,
        "--metric",
        "euclidean cosine manhattan haversine jaccard hamming precomputed",
        "The distance between rows. cosine suits embeddings. haversine takes latitude and "
        "longitude in degrees. jaccard and hamming take bits. precomputed reads INPUT as a matrix "
        "of distances.",
    ),
    option(
        CLUSTERS,
        "--min-cluster-size",
        "The fewest rows, or the least total weight, of a cluster. -k may give smaller ones.",
        default=5.0,
    ),
    option(
        CLUSTERS,
        "--n-walks",
        "Combine this many runs on resampled rows, for clusters that depend less on chance. 8 is "
        "a good number.",
        default=1,
    ),
    choice(
        MACHINE,
        "--search",
        "exact approximate",
        "How neighbours are found. approximate is much faster in more than 5 columns, and misses "
        "some.",
    ),
    choice(
        MACHINE,
        "--backend",
        "auto numpy cupy torch dask",
        "The array library to compute with. cupy needs a GPU. dask is only for 'rwcluster fit' "
        "with --workers or --scheduler.",
    ),
    choice(
        MACHINE,
        "--engine",
        "auto array compiled dense",
        "Which code runs: portable array code, compiled kernels, or the paper's N x N matrices "
        "(dense). All do the same computation, apart from rounding.",
    ),
    machine,
    option(
        BATCH,
        "--mpi",
        "Share the work among the processes that mpiexec or srun started.",
        is_flag=True,
    ),
    choice(
        PAPER,
        "--stop",
        "auto converged",
        "Take a short walk (auto), or walk until the particles stop moving (converged).",
    ),
    choice(
        PAPER,
        "--merge",
        "graph centroid none",
        "How clusters are formed after the walk: along the neighbour graph, by nearest centroid "
        "as in the paper, or not at all, which keeps the walk's clumps.",
    ),
    choice(
        PAPER,
        "--transition",
        "degree distance",
        "Step toward neighbours that are near and have many neighbours themselves (degree), or "
        "toward near ones alone (distance).",
    ),
    option(
        PAPER,
        "--sigma",
        "Sets how quickly a neighbour's pull fades with distance. The paper uses 1, and auto "
        "follows the radius.",
        type=_sigma,
        default="auto",
        metavar="FLOAT|auto",
    ),
    option(
        PAPER,
        "--theta",
        "Two particles have collided when they are within 2 * sigma^2 * log(theta).",
        default=1.1,
    ),
    option(
        PAPER,
        "--tol",
        "The walk has converged when a step's walk length, which measures how much the particles "
        "moved, is under this.",
        default=1e-6,
    ),
    option(PAPER, "--max-iter", "The most steps to take.", default=1000),
)
