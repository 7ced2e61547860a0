"""The five stages on partitions, as Dask tasks. Start at `fit`.

A *block* is a run of the caller's rows. A *partition* is a set of particles that lie together. Its
*region* also holds its *halo*: copies of the other partitions' particles that it has as neighbours.
Tasks keep their results on the host, where Dask can spill and send them.
"""

try:
    import dask.array  # noqa: F401  (so that a worker has all of it before a task starts)
    import distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"backend='dask', --workers and --scheduler need Dask ({error}). Install it: "
        'pip install "rwcluster[dask]"'
    ) from error
