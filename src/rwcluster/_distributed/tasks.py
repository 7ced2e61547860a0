"""Building layers of Dask tasks, and running them.

`each` maps a function over `Parts`, and `fold` reduces them. Both only add tasks to a graph.
Nothing runs until `keep` or `Parts.fetch` is called.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import dask
import distributed
from dask.array.core import Array as DaskArray
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Alias, Task, TaskRef

from .._runtime.progress import progress


def current_client() -> Any:
    """Return Dask's default client, or raise an error that says how to start one."""
    try:
        return distributed.get_client()
    except ValueError as error:
        raise ValueError(
            "backend='dask' computes on the current Dask client, and there is none. Start one "
            "first, for example with distributed.Client()."
        ) from error


@contextmanager
def _explained_deaths() -> Iterator[None]:
    """Turn Dask's `KilledWorker` into a MemoryError that says what to change."""
    try:
        yield
    except distributed.KilledWorker as error:
        raise MemoryError(
            f"Workers died {error.allowed_failures + 1} times at one task, most likely from too "
            "little memory. Give each thread of a worker at least memory_limit (by default 1.5GB), "
            "or lower memory_limit, and keep the chunks of the input small."
        ) from error


@dataclass(frozen=True)
class Parts:
    """A list of the results of tasks, which may be yet to run. The results stay on the workers."""

    references: list[Any]  # one per item: a `TaskRef`, or a call that `inline` made
    graph: Any  # the `HighLevelGraph` that computes them

    def __len__(self) -> int:
        return len(self.references)

    @property
    def keys(self) -> list[Any]:
        """The Dask key of each item. The items of `inline` have none."""
        return [reference.key for reference in self.references]

    @classmethod
    def of(cls, array: Any) -> "Parts":
        """Return the chunks of a Dask array that is cut along its rows alone."""
        (array,) = dask.optimize(array)
        keys = [(array.name, i) + (0,) * (array.ndim - 1) for i in range(array.numblocks[0])]
        return cls(list(map(TaskRef, keys)), array.dask)

    @classmethod
    def of_delayed(cls, items: Sequence[Any]) -> "Parts":
        """Return the partitions that `to_delayed` gave, which share one graph."""
        graph = _extended(_new_name("input"), dict(items[0].__dask_graph__()), [])
        return cls([TaskRef(item.key) for item in items], graph)

    def pick(self, numbers: Iterable[int]) -> "Parts":
        """Return the items at these positions, which may repeat."""
        return Parts([self.references[number] for number in numbers], self.graph)

    def followed_by(self, other: "Parts") -> "Parts":
        """Return one list with these items and then those of `other`."""
        graph = HighLevelGraph.merge(self.graph, other.graph)
        return Parts(self.references + other.references, graph)

    def fetch(self) -> list[Any]:
        """Run the tasks, and bring their results to the client."""
        with _explained_deaths():
            return list(current_client().get(self.graph, self.keys))

    def value(self) -> Any:
        """Fetch the item of a list that has only one."""
        (found,) = self.fetch()
        return found

    def as_array(self, heights: Sequence[int], meta: Any, *columns: int) -> Any:
        """Return a Dask array whose chunk i is item i, of shape ``(heights[i], *columns)``."""
        name = _new_name("rwcluster")
        keys = [(name, i) + (0,) * len(columns) for i in range(len(self))]
        chunks = {key: Alias(key, own) for key, own in zip(keys, self.keys, strict=True)}
        graph = _extended(name, chunks, [self])
        return DaskArray(graph, name, (tuple(heights), *((n,) for n in columns)), meta=meta)


def with_a_graph(array: Any) -> Any:
    """Return a Dask array as one of the usual class, if ``array.query-planning`` gave it another.

    That class cannot be made from tasks, and lacks much else, so all results have the usual one.
    """
    if isinstance(array, DaskArray):
        return array
    array = array.optimize()
    graph = _extended(array.name, dict(array.__dask_graph__()), [])
    return DaskArray(graph, array.name, array.chunks, meta=array._meta)


def _new_name(word: str) -> str:
    """Return a unique name for a layer. Dask's dashboard groups the tasks by `word`."""
    return f"{word.strip('_')}-{uuid.uuid4().hex}"


def _extended(
    name: str, tasks: dict[Any, Any], after: list[Parts], hints: dict[str, Any] | None = None
) -> Any:
    """Return the graphs of `after` with a new layer on top. `hints` are Dask's annotations."""
    layers: dict[str, Any] = {}
    needs: dict[str, set[str]] = {}
    for parts in after:
        layers |= parts.graph.layers
        needs |= parts.graph.dependencies
    needs[name] = set(layers)
    layers[name] = MaterializedLayer(tasks, hints or None)
    return HighLevelGraph(layers, needs)


def layer(
    function: Callable[..., Any],
    arguments: Iterable[Sequence[Any]],
    after: list[Parts],
    name: str | None = None,
    urgent: bool = False,
    balanced: bool = False,
    **shared: Any,
) -> Parts:
    """Make one task that calls `function` for each list of positional `arguments`.

    The arguments may refer to items of the `Parts` in `after`. Every task gets the keyword
    arguments `shared`. If one of those is a `Parts`, the tasks get its single item.

    `urgent` tasks run before others. `balanced` tasks are assigned to the workers' threads in equal
    runs of consecutive tasks, though Dask may move them if a worker dies.
    """
    name = _new_name(name or function.__name__)
    results = {word: value for word, value in shared.items() if isinstance(value, Parts)}
    call = partial(function, **{word: shared[word] for word in shared.keys() - results.keys()})
    references = {word: parts.references[0] for word, parts in results.items()}
    tasks = {
        (name, i): Task((name, i), call, *own, **references) for i, own in enumerate(arguments)
    }
    hints: dict[str, Any] = {"priority": 1} if urgent else {}
    if balanced and (threads := sorted(current_client().nthreads().items())):
        slots = [[worker] for worker, count in threads for _ in range(count)]
        worker_of = {key: slots[i * len(slots) // len(tasks)] for i, key in enumerate(tasks)}
        hints |= {"workers": worker_of.get, "allow_other_workers": True}
    graph = _extended(name, tasks, [*after, *results.values()], hints)
    return Parts(list(map(TaskRef, tasks)), graph)


def each(function: Callable[..., Any], *series: Parts | Sequence[Any], **shared: Any) -> Parts:
    """As `map`, with one task for each call. See `layer` for the keyword arguments."""
    columns = [s.references if isinstance(s, Parts) else s for s in series]
    after = [s for s in series if isinstance(s, Parts)]
    return layer(function, zip(*columns, strict=True), after, **shared)


def inline(function: Callable[..., Any], *series: Parts | Sequence[Any]) -> Parts:
    """As `each`, but every task that uses a result makes the call itself, so none is stored."""
    columns = [s.references if isinstance(s, Parts) else s for s in series]
    calls = [Task(None, function, *own) for own in zip(*columns, strict=True)]
    return Parts(calls, HighLevelGraph.merge(*(s.graph for s in series if isinstance(s, Parts))))


def field(name: str, records: Parts) -> Parts:
    """Store one field of each item by itself, before Dask can spill the whole item to disk."""
    return each(attrgetter(name), records, name=name, urgent=True)


def inline_field(name: str, records: Parts) -> Parts:
    """Refer to one field of each item, with no task and no copy of it."""
    return inline(attrgetter(name), records)


def gathered(parts: Parts, batches: list[list[int]]) -> Parts:
    """Return one item per batch: a list of the items of `parts` at the batch's positions."""
    return layer(_listed, ([parts.references[i] for i in own] for own in batches), [parts])


def _listed(*results: Any) -> list[Any]:
    """The task of `gathered`, which gets each item as an argument of its own."""
    return list(results)


def fold(function: Callable[..., Any], parts: Parts, at_once: int = 16, **shared: Any) -> Parts:
    """Reduce to a single item by ``function(*items)``, with up to `at_once` items in each call.

    The tree of calls depends only on the number of items, so sums round alike on any cluster.
    """
    while True:
        references = parts.references
        batches = (references[i : i + at_once] for i in range(0, len(parts), at_once))
        if len(parts := layer(function, batches, [parts], **shared)) == 1:
            return parts


def keep(*wanted: Parts, remark: str = "") -> list[Parts]:
    """Run the tasks and hold their results on the workers, as `persist` does, and wait for them.

    It returns a new `Parts` for each one given. A `remark` is the text of a progress bar, and
    without one no bar is shown. Dask computes a result again if its worker is lost.
    """
    client = current_client()
    keys = list(dict.fromkeys(key for parts in wanted for key in parts.keys))
    graph = HighLevelGraph.merge(*(parts.graph for parts in wanted))
    futures = dict(zip(keys, client.get(graph, keys, sync=False), strict=True))
    try:
        with _explained_deaths(), progress("task", len(futures), bool(remark)) as advance:
            for future in distributed.as_completed(futures.values()):
                if future.status not in ("finished", "lost", "pending"):
                    future.result()
                advance(remark)
    except BaseException:
        if client.status == "running":
            client.cancel(list(futures.values()))
        raise
    return [
        Parts(
            parts.references, _extended(_new_name("kept"), {k: futures[k] for k in parts.keys}, [])
        )
        for parts in wanted
    ]
