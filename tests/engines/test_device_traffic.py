"""What the array engine asks of a device, counted on a strict one that cannot reach the host."""

import inspect
from collections import Counter

import array_api_strict as strict
import numpy as np
import pytest

from rwcluster._arrays.backend import Backend
from rwcluster._neighbours import tiles as search
from rwcluster._neighbours.selection import tile_side
from rwcluster._resources.resources import Resources
from rwcluster._resources.retry import Budget

from ..helpers import assert_equal, blobs, fit, start

DEVICE = strict.Device("device1")
ARRAY = type(strict.empty(1))
# These wait for the device in CuPy.
WAITING = {
    "__bool__",
    "__float__",
    "__int__",
    "__index__",
    "to_device",
    "nonzero",
    "repeat",
    "clip",
    "unique_values",
}
OPERATORS = "add sub mul truediv matmul and xor rshift lt le gt ge eq neg getitem rmul radd".split()


class Recorder:
    def __init__(self, monkeypatch):
        self.calls, self.keywords, self.tiles, self.fetched = Counter(), {}, [], 0
        self._inside = False
        for name in strict.__all__:
            if inspect.isfunction(getattr(strict, name)) and not name.startswith("__"):
                self._watch(monkeypatch, strict, name)
        for name in [*WAITING, *(f"__{name}__" for name in OPERATORS)]:
            if hasattr(ARRAY, name):
                self._watch(monkeypatch, ARRAY, name)

    def _watch(self, monkeypatch, owner, name):
        function = getattr(owner, name)

        def watched(*arguments, **keywords):
            if self._inside:
                return function(*arguments, **keywords)
            self._inside = True
            try:
                result = function(*arguments, **keywords)
            finally:
                self._inside = False
            self.calls[name] += 1
            self.keywords.setdefault(name, set()).update(keywords)
            if name == "__matmul__":
                self.tiles.append(result.size)
            self.fetched += result.size if name == "to_device" else 0
            return result

        monkeypatch.setattr(owner, name, watched)

    @property
    def waits(self):
        return sum(self.calls[name] for name in WAITING)


def record_a_step(rows, **parameters):
    X = strict.asarray(blobs(rows)[0], device=DEVICE)
    steps = start(X, random_state=0, merge=None, **parameters).steps()
    next(steps)
    with pytest.MonkeyPatch.context() as monkeypatch:
        recorder = Recorder(monkeypatch)
        next(steps)
    return recorder


@pytest.fixture
def _like_a_gpu(monkeypatch):
    monkeypatch.setattr(Backend, "on_gpu", True)


@pytest.mark.usefixtures("_like_a_gpu")
@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_waits_do_not_grow_with_the_tiles(method):
    few, many = (record_a_step(3000, method=method, memory_limit=limit) for limit in ("4GB", "6MB"))
    assert len(many.tiles) > 4 * len(few.tiles)
    assert few.waits == many.waits == 6


@pytest.mark.usefixtures("_like_a_gpu")
def test_a_step_is_few_large_operations_on_the_device():
    small, large = record_a_step(20_000), record_a_step(80_000)
    assert large.calls.total() < min(2500, 1.5 * small.calls.total())
    assert np.average(large.tiles, weights=large.tiles) > 10**7
    assert sum(large.tiles) < 5 * sum(small.tiles)  # not quadratic
    assert large.fetched < 80_000 / 8  # boxes and widths, never points


@pytest.mark.usefixtures("_like_a_gpu")
def test_tiles_do_not_depend_on_the_hosts_threads():
    one, many = (Resources(Backend.named("numpy"), n, Budget(2**28)) for n in (1, 128))
    assert tile_side(8192, 0, one, 2**28) == tile_side(8192, 0, many, 2**28)


@pytest.mark.parametrize("room", [60_000, 0])
def test_out_of_memory_retries_smaller_then_fails_clearly(monkeypatch, room):
    X, _ = blobs(1000)
    expected, estimate, refusals = fit(X, engine="array"), search._Pass._estimate, []

    def scarce(self, tile, others, error):
        if others.size * 32 * 32 > room:
            refusals.append(tile)
            raise MemoryError("out of memory")
        return estimate(self, tile, others, error)

    monkeypatch.setattr(search._Pass, "_estimate", scarce)
    if room:
        assert_equal(fit(X, engine="array", memory_limit="40MB").positions_, expected.positions_)
        assert refusals
    else:
        with pytest.raises(MemoryError, match=r"ran out of memory.*backend='numpy'"):
            fit(X, engine="array", memory_limit="1GB")
