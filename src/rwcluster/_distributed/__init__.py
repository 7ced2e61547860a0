"""A fit on Dask: the five stages, run as tasks on parts of the data. Start at `fit`.

Terms:

- A *block* is a run of consecutive rows of the input.
- A *particle* is one distinct row, with a weight that counts its copies. Its *global id* is its
  place among all particles, in the order of the input.
- A *partition* is a set of particles that lie close together. It *owns* them.
- A partition's *halo* holds copies of the other partitions' particles that are neighbours of its
  own. Its *region* is its own particles followed by its halo.
- A *record* is a tuple of arrays that all have one row for each of the same things (`records`).
- A `Parts` is a list of task results that stay on the workers. It has one item per block, one per
  partition, or a single one (`tasks`).
- A *shuffle* sends rows of records, called *messages*, from one list of tasks to another
  (`shuffle`). A *halo exchange* is the shuffle that sends values from their owners to the halos.

Steps:

0. Read the input (`chunks`), learn its encoding (`learning`), and cut it into blocks of encoded
   rows (`blocks`, `sizes`).
1. Check and sample the blocks (`summary`), and choose the boundaries of the partitions (`plan`).
   Shuffle each row to its partition (`partitions`).
2. Choose the halos (`halos`, `regions`), and find each particle's nearest neighbours
   (`neighbours`, `packing`) and the radius of the walk (`radius`, `medians`).
3. Take one step of the walk (`step`).
4. Pool the particles into groups (`coarsen`), and build the graph of the groups (`graph`,
   `global_stats`, `bridges`).
5. Cluster the groups in one task (`groups`), and send the results back to the blocks (`results`).

The `model` labels new rows (`predict`), gives a small model to save (`gathering`) and rows to
describe (`sampling`). `context` holds what every task needs. `cluster` starts or joins a Dask
cluster, whose own workers have a `store`, and `checks` and `gpus` ask about the workers. Tasks
return their results in host memory, where Dask can spill and send them.
"""

try:
    import dask.array  # noqa: F401  (so that a worker has all of it before a task starts)
    import distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"backend='dask', --workers and --scheduler need Dask ({error}). Install it: "
        'pip install "rwcluster[dask]"'
    ) from error
