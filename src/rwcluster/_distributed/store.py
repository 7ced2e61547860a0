"""Where the workers that ``--workers`` starts keep their results.

Dask's own store deletes a file when it reads it, and writes it anew when room runs short. A fit
reads the same large results many times, so this one writes each once, and maps it into memory.
"""

import mmap
import pickle
from collections import OrderedDict
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from distributed.protocol.pickle import dumps
from distributed.sizeof import safe_sizeof

from .._runtime.files import naming_a_full_disk

_ALIGNMENT = 64
_MAPPED_BYTES = 2**20  # a smaller array is copied, or it could keep a large file open for long


class _Written(NamedTuple):
    path: Path
    spans: list[slice]  # in the file: of the pickle, and then of each of its arrays

    @classmethod
    def of(cls, value: Any, path: Path) -> "_Written":
        buffers: list[pickle.PickleBuffer] = []
        pickled, spans = dumps(value, buffer_callback=buffers.append), []
        try:
            with naming_a_full_disk(f"a worker's folder {path.parent}"), path.open("wb") as file:
                for part in (pickled, *(buffer.raw() for buffer in buffers)):
                    spans.append(slice(file.tell(), file.tell() + len(part)))
                    file.writelines([part, bytes(-len(part) % _ALIGNMENT)])
        except OSError:
            path.unlink(missing_ok=True)
            raise
        return cls(path, spans)

    def read(self) -> Any:
        with self.path.open("rb") as file:
            whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        pickled, *parts = (whole[span] for span in self.spans)
        buffers = [part if len(part) >= _MAPPED_BYTES else bytearray(part) for part in parts]
        return pickle.loads(pickled, buffers=buffers)


class Store(MutableMapping[Any, Any]):
    """Holds the newest results, up to `target` bytes, in memory, and the others in files."""

    def __init__(self, worker_local_directory: str, target: int) -> None:
        self._folder, self._room = Path(worker_local_directory, "storage"), target
        self._held: OrderedDict[Any, tuple[Any, int]] = OrderedDict()  # each with its bytes
        self._written: dict[Any, _Written] = {}
        self._numbers = count()
        self._folder.mkdir(exist_ok=True)

    def __setitem__(self, key: Any, value: Any) -> None:
        if key in self:
            del self[key]
        size = safe_sizeof(value)
        while self._held and size > self._room:
            oldest, (old, freed) = next(iter(self._held.items()))
            self._written[oldest] = _Written.of(old, self._folder / str(next(self._numbers)))
            del self._held[oldest]
            self._room += freed
        self._held[key] = value, size
        self._room -= size

    def __getitem__(self, key: Any) -> Any:
        if key not in self._held:
            return self._written[key].read()
        self._held.move_to_end(key)
        return self._held[key][0]

    def __delitem__(self, key: Any) -> None:
        if key in self._held:
            self._room += self._held.pop(key)[1]
            return
        with suppress(OSError):  # Windows keeps a mapped file until the folder is removed
            self._written.pop(key).path.unlink()

    def __contains__(self, key: object) -> bool:
        return key in self._held or key in self._written

    def __iter__(self) -> Iterator[Any]:
        return chain(list(self._held), list(self._written))

    def __len__(self) -> int:
        return len(self._held) + len(self._written)

    def clear(self) -> None:
        """The inherited one would read each file first."""
        for key in self:
            del self[key]
