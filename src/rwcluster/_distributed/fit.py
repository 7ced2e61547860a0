"""The five stages of a fit on Dask, in order."""

from dataclasses import replace
from typing import Any

from .._model.interface import Fitted
from .._prepare.checks import check_count
from .._settings import Settings
from .._table.schema import Schema, Values
from .blocks import Blocks, as_table, library_of
from .graph import build_graph
from .groups import cluster_graph
from .model import DaskModel, results
from .neighbours import find_neighbours
from .partitions import prepare
from .predict import SearchIndex
from .sizes import Sizes
from .step import walk
from .tasks import check_workers, current_client


def fit(
    schema: Schema,
    values: Values,
    sample_weight: Any,
    settings: Settings,
    library: str | None = None,
) -> Fitted[DaskModel]:
    """Cluster on the current client. The workers compute in `library`, by default the rows' own."""
    settings.check_divisible()
    check_workers(current_client())
    table, dtype = as_table(X := values.numbers)
    check_count(settings.n_clusters, table.shape[0])
    sizes = Sizes.of(table.shape[0], table.shape[1], dtype.itemsize, settings)
    blocks = Blocks.of(table, dtype, sizes.partition, library_of(X))
    verbose, settings = bool(settings.verbose), for_tasks(settings, library or blocks.library)

    partitions = prepare(blocks, sample_weight, settings, sizes, verbose)  # 1
    plan, row_map, context = partitions.plan, partitions.row_map, partitions.context
    search = find_neighbours(partitions)  # 2
    del partitions  # so that the workers can drop what no later stage needs
    walked = walk(search, context)  # 3
    graph = build_graph(search, walked, context)  # 4
    regions = search.regions
    del search
    memberships, codebook = cluster_graph(graph, regions, context)  # 5
    del graph

    return results(
        schema, row_map, walked, SearchIndex(plan, regions, memberships, context), codebook
    )


def for_tasks(settings: Settings, library: str) -> Settings:
    return replace(settings, backend=library, random_state=settings.seed(), verbose=False)
