"""The five stages of a fit on Dask, in order."""

from dataclasses import replace
from typing import Any

from .._model.interface import Fitted
from .._prepare.checks import check_count
from .._settings import Settings
from .._table.schema import Schema
from .blocks import Blocks, as_weights
from .checks import check_releases
from .chunks import Chunks, read_chunks
from .gpus import measure_gpus
from .graph import build_graph
from .groups import cluster_graph
from .learning import blurred_blocks, fitted_weights, learn_schema
from .model import DaskModel
from .neighbours import find_neighbours
from .partitions import prepare
from .predict import SearchIndex
from .results import results
from .sizes import Sizes
from .step import walk
from .tasks import current_client


def fit_input(X: Any, sample_weight: Any, settings: Settings) -> Fitted[DaskModel]:
    """Cluster an array or a frame on the current client, in the library of its chunks."""
    settings.check_divisible()
    check_releases(current_client())
    schema, chunks = read_chunks(X, settings)
    return fit(schema, chunks, sample_weight, settings, chunks.library)


def fit(
    schema: Schema, chunks: Chunks, sample_weight: Any, settings: Settings, library: str
) -> Fitted[DaskModel]:
    """Cluster the chunks. The workers compute in `library`."""
    check_count(settings.n_clusters, rows := sum(chunks.heights))
    weight = as_weights(sample_weight, rows)
    schema, columns, blur = learn_schema(schema, chunks, weight, settings)
    verbose, settings = bool(settings.verbose), for_tasks(settings, library, schema)
    gpus = measure_gpus(current_client()) if library == "cupy" else None
    sizes = Sizes.of(rows, columns, chunks.dtype.itemsize, settings, gpus)
    blocks = Blocks.of(chunks, schema, settings, sizes.partition)
    weights = fitted_weights(blocks, weight, settings)
    fitted = (blocks, weights) if blur is None else blurred_blocks(blocks, weights, blur)

    partitions = prepare(*fitted, settings, sizes, verbose)  # 1
    plan, row_map, context = partitions.plan, partitions.row_map, partitions.context
    search = find_neighbours(partitions)  # 2
    del partitions  # so that the workers can drop what no later stage needs
    walked = walk(search, context)  # 3
    graph = build_graph(search, walked, context)  # 4
    regions = search.regions
    del search
    memberships, codebook = cluster_graph(graph, regions, context)  # 5
    del graph

    index = SearchIndex(plan, regions, memberships, context)
    return results(schema, blocks, weights, row_map, walked, index, codebook)


def for_tasks(settings: Settings, library: str, schema: Schema) -> Settings:
    """Settle what every task has to agree on. A task has one thread unless more are asked for."""
    return replace(
        settings, backend=library, random_state=settings.seed(), verbose=False,
        periods=schema.scaled_periods, n_threads=settings.n_threads or 1,
    )  # fmt: skip
