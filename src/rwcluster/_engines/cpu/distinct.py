"""Finding equal rows by hashing."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._runtime.jit import kernel
from ..._runtime.threads import over_range

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def distinct_rows(X: HostArray, threads: int) -> tuple[HostArray, HostArray]:
    digest = np.empty(len(X), np.uint64)
    over_range(_digest, len(X), threads, X.view(f"u{X.itemsize}"), digest)
    ordered = np.sort(digest)
    kind = np.arange(len(X), dtype=np.int32)
    if not (ordered[1:] == ordered[:-1]).any():
        return kind, kind
    first = np.empty(len(X), np.int32)
    table = np.full(2 << len(X).bit_length(), -1, np.int32)
    return first[: _classify(X, (digest >> np.uint64(1)).view(np.int64), table, first, kind)], kind


@kernel
def _digest(first: int, last: int, words: HostArray, digest: HostArray) -> None:
    for i in range(first, last):
        total = np.uint64(0)
        # Each word is scrambled with its place and on its own, so that the loop is vectorised.
        for axis in range(np.uint64(words.shape[1])):
            state = np.uint64(words[i, axis]) + (axis + np.uint64(1)) * _GOLDEN
            for _ in range(2):
                state = (state ^ (state >> np.uint64(32))) * _GOLDEN
            total += state ^ (state >> np.uint64(32))
        digest[i] = total


@kernel
def _classify(
    X: HostArray, digest: HostArray, table: HostArray, first: HostArray, kind: HostArray
) -> int:
    count = 0
    for i in range(X.shape[0]):
        slot = digest[i] & (table.size - 1)
        while table[slot] >= 0:
            other, axis = first[table[slot]], 0
            while axis < X.shape[1] and X[other, axis] == X[i, axis]:
                axis += 1
            if axis == X.shape[1]:
                break
            slot = (slot + 1) & (table.size - 1)
        if table[slot] < 0:
            table[slot], first[count] = count, i
            count += 1
        kind[i] = table[slot]
    return count
