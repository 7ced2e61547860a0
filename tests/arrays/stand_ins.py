"""PyTorch and JAX as they look with an array on a GPU, for a device that only CuPy can see.

The arrays hold CuPy's memory. They do no arithmetic, and offer their values only through DLPack.
"""

import sys
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType, SimpleNamespace

from rwcluster._arrays import libraries


@dataclass(frozen=True)
class Device:
    index: int
    type = "cuda"
    platform = "gpu"
    client = SimpleNamespace(platform_version="PJRT C API\ncuda 13000")

    @property
    def local_hardware_id(self):
        return self.index


def install(library, cupy, monkeypatch):
    """Return the namespace of a stand-in. Its `streams` lists those that consumers have named."""
    xp = ModuleType("array_api_compat.torch" if library == "torch" else "jax.numpy")
    xp.streams, xp.emptied, xp.reserved, current = [], [], 0, [None]

    class Array:
        layout, is_nested = "strided", False

        def __init__(self, held):
            self.held, self.device = held, Device(held.device.id)
            self.shape, self.ndim, self.dtype = held.shape, held.ndim, held.dtype

        def __dlpack_device__(self):
            return self.held.__dlpack_device__()

        def __dlpack__(self, *, stream, **options):
            assert library == "jax" or current[-1] == self.device
            xp.streams.append(stream)
            return self.held.__dlpack__(stream=stream, **options)

        def __getitem__(self, index):
            return Array(self.held[index])

        def detach(self):
            return self

        resolve_neg = detach

        def data_ptr(self):
            return self.held.data.ptr

    @contextmanager
    def on_device(device):
        current.append(device)
        yield
        current.pop()

    def from_dlpack(values, device=None):
        assert values.flags.c_contiguous
        assert values.data.ptr % 256 == 0
        assert cupy.cuda.Device().id == values.device.id  # or it would order the wrong stream
        return Array(cupy.from_dlpack(values))

    def asarray(values, device):
        with cupy.cuda.Device(device.index):
            return Array(cupy.asarray(values))

    xp.from_dlpack, xp.asarray, xp.float32 = from_dlpack, asarray, cupy.float32
    xp.astype = lambda values, dtype: Array(values.held.astype(dtype))
    xp.Tensor = xp.Array = Array
    if library == "jax":
        Array.__array_namespace__ = lambda self: xp
    else:
        xp.strided, xp.version = "strided", SimpleNamespace(hip=None)
        xp.amp = SimpleNamespace(is_autocast_available=lambda kind: False)
        xp.cuda = SimpleNamespace(
            device=on_device,
            memory_reserved=lambda device: xp.reserved,
            memory_allocated=lambda device: 0,
            mem_get_info=lambda device: (2**30, 2**32),
            empty_cache=lambda: xp.emptied.append(True),
        )
        real = libraries._wrapped_once
        monkeypatch.setattr(libraries, "_wrapped_once", lambda n: xp if n == "torch" else real(n))
    monkeypatch.setitem(sys.modules, library, xp)
    return xp
