"""Array libraries, their devices, and the way to and from the host."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._runtime.memory import free_host_memory
from . import dlpack
from .libraries import (
    device_of,
    foreign_namespace,
    is_cupy,
    is_dask,
    is_foreign,
    is_jax,
    is_torch,
    wrapped,
)
from .precision import cast, lacks_float64
from .typing import Array, HostArray, Namespace

NAMES = ("numpy", "cupy", "torch")
_SMALLEST_PROBE = 2**20
_INSTALL = {
    "cupy": 'pip install "cupy-cuda13x[ctk]" (cupy-cuda12x for CUDA 12; the extras cuda13 and '
    "cuda12 do the same)",
    "torch": "pip install torch",
}


class BackendError(ImportError, RuntimeError):
    """A backend is not installed, or has no device."""


@dataclass(frozen=True)
class Backend:
    """An Array API namespace and one of its devices."""

    name: str
    xp: Namespace
    device: Any

    @classmethod
    def of(cls, data: Any) -> "Backend":
        """Return where `data` lives. Lists, data frames and lazy arrays count as NumPy."""
        if not is_foreign(data) or is_dask(data):
            return cls.named("numpy")
        xp = foreign_namespace(data)
        return cls(xp.__name__.removeprefix("array_api_compat."), xp, device_of(data))

    @classmethod
    def named(cls, name: str, gpu: int | None = None) -> "Backend":
        """Return a library's current device or CuPy's `gpu`, or say how to get one."""
        if name == "numpy":
            return _host()
        try:
            xp = wrapped(name)
        except (ImportError, OSError) as error:
            raise BackendError(
                f"backend={name!r} cannot be imported ({error}). Install it: {_INSTALL[name]}"
            ) from error
        try:
            with nullcontext() if gpu is None else xp.cuda.Device(gpu):
                return cls(name, xp, xp.empty(1).device)
        except RuntimeError as error:
            raise BackendError(
                f"backend={name!r} found no usable device ({error}). Check the GPU driver, and "
                f"that the package matches it: {_INSTALL[name]}. Or use backend='numpy'."
            ) from error

    @classmethod
    def choose(cls, name: str, data: object) -> "Backend":
        """Return where to compute: beside the data, unless another library is named."""
        home = cls.of(data)
        if name == "dask":  # only a fit runs there
            name = "auto"
        if name == "auto" and is_jax(data):  # it would compile every shape of tile
            name = "numpy"
        if name in ("auto", home.name):
            return home
        return cls.named(name, home.cuda_device if name == "cupy" else None)

    def for_kernels(self) -> "Backend":
        """Return the library with kernels for this device's memory, or say why there is none."""
        if self.name in ("numpy", "cupy"):
            return self
        if self.cuda_device is not None:
            try:
                cupy = Backend.named("cupy", self.cuda_device)
                _try_out(cupy.xp, self.cuda_device)
            except BackendError:
                raise
            except Exception as error:  # CuPy's errors have no common base
                raise BackendError(
                    f"CuPy cannot compute on GPU {self.cuda_device} ({error}). Check its "
                    f"installation: {_INSTALL['cupy']}"
                ) from error
            return cupy
        if self.on_gpu:
            raise BackendError("The kernels need a CPU or an NVIDIA GPU.")
        return Backend.named("numpy")

    def on(self, device: str) -> "Backend":
        """Return another device of this library, by a name like "cuda:1"."""
        kind, _, number = device.partition(":")
        try:
            if self.name == "torch":
                probe = self.xp.zeros(1, device=device)
                probe.cpu()  # "meta" holds no data
                return Backend(self.name, self.xp, probe.device)
            if self.name == "cupy" and kind == "cuda":
                with self.xp.cuda.Device(int(number or self.device.id)):
                    return Backend.named(self.name)
        except (RuntimeError, AssertionError, ValueError, ImportError) as error:
            cause = str(error).splitlines()[0]
            raise BackendError(f"{self.name} cannot use the device {device!r} ({cause})") from error
        if (self.name, device) != ("numpy", "cpu"):
            raise BackendError(f"{self.name} has no device {device!r}. Choose another backend.")
        return self

    @property
    def on_gpu(self) -> bool:
        return self.name == "cupy" or getattr(self.device, "type", "cpu") != "cpu"

    @property
    def memory(self) -> dlpack.Memory | None:
        return dlpack.memory_of(self.name, self.xp, self.device)

    @property
    def cuda_device(self) -> int | None:
        """The number of its GPU, if that is a CUDA device."""
        kind, number = self.memory or dlpack.HOST
        return number if kind == dlpack.CUDA else None

    def shares_with(self, other: "Backend") -> bool:
        """Say whether this is NumPy or CuPy, and the other PyTorch or JAX in the same memory."""
        paired = self.name in ("numpy", "cupy") and other.name in dlpack.FRAMEWORKS
        return paired and self.memory is not None and self.memory == other.memory

    def current(self) -> AbstractContextManager[Any]:
        """Make this device current, as CuPy needs, and hold PyTorch to the types it is given."""
        if self.name == "cupy":
            return self.xp.cuda.Device(self.device.id)
        if self.name == "torch" and self.xp.amp.is_autocast_available(self.device.type):
            return self.xp.autocast(self.device.type, enabled=False)
        return nullcontext()

    def put(self, values: HostArray, dtype: Any = None) -> Array:
        """Bring a host array to this device, as the NumPy `dtype` if one is given."""
        values = np.ascontiguousarray(values, dtype)
        if values.dtype == np.float64 and lacks_float64(self.device):
            values = values.astype(np.float32)
        if self.name == "torch" and not values.flags.writeable:
            values = values.copy()
        with self.current():
            return self.xp.asarray(values, device=self.device)

    def borrow(self, data: Any) -> Any:
        """Return a view, to be read only, of a PyTorch or JAX array here. Leave all else as is."""
        if not (is_foreign(data) and self.shares_with(Backend.of(data))):
            return data
        assert self.memory is not None
        with self.current():
            view = dlpack.imported(data, self.xp, self.memory)
        return data if view is None else view

    def bring(self, values: Array, dtype: Any = None) -> Array:
        """As `put`, for an array from anywhere. One in this device's memory is not copied."""
        if self.on_gpu:  # `to_host` copies nothing on a CPU, and gives a view that can be written
            values = self.borrow(values)
        source = Backend.of(values)
        if source == self or source.shares_with(self):
            with source.current():
                values = values if dtype is None else cast(values, dtype)
                if source == self:
                    return values
                if (given := dlpack.exported(values, self.name, self.xp, self.device)) is not None:
                    return given
        return self.put(to_host(values), dtype)

    def make_room_for(self, other: "Backend") -> None:
        """Free CuPy's reserve on a GPU that it shares with PyTorch or JAX, which cannot use it."""
        if self.on_gpu and self.shares_with(other):
            with self.current():
                self.xp.get_default_memory_pool().free_all_blocks()

    def free_memory(self) -> int:
        if self.name == "cupy":
            with self.current():
                return _free_for_cupy(self.xp, self.device)
        if getattr(self.device, "type", None) == "cuda":
            cuda = self.xp.cuda
            cached = cuda.memory_reserved(self.device) - cuda.memory_allocated(self.device)
            return int(cuda.mem_get_info(self.device)[0] + cached)
        return free_host_memory()


@cache
def _try_out(cupy: Namespace, gpu: int) -> None:
    """CuPy finds a device even where it lacks the compiler or cuBLAS, which it loads later."""
    with cupy.cuda.Device(gpu):
        ones = cupy.ones((2, 2), dtype=cupy.float32)
        (ones @ ones + ones).get()


@cache
def _host() -> Backend:
    return Backend("numpy", wrapped("numpy"), "cpu")


def _free_for_cupy(cupy: Namespace, device: Any) -> int:
    """Count what the driver has, and what the allocator in use keeps in reserve."""
    pool = getattr(cupy.cuda.get_allocator(), "__self__", None)
    if isinstance(pool, cupy.cuda.MemoryPool):
        free, limit = device.mem_info[0] + pool.free_bytes(), pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)
    # Another allocator, such as RMM's, does not tell its reserve, and cannot use CuPy's. A block
    # larger than the driver has can come only from that reserve, so asking for one takes nothing.
    cupy.get_default_memory_pool().free_all_blocks()
    free, size = device.mem_info
    while (size := size * 7 // 8) > max(free, _SMALLEST_PROBE):
        try:
            cupy.cuda.alloc(size)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
        else:
            return int(size)
    return int(free)


def is_out_of_memory(error: BaseException) -> bool:
    # PyTorch's error is no MemoryError.
    return isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"


def to_host(data: Any) -> Any:
    """Return an array of any library as a NumPy array, and anything else as it is."""
    if not is_foreign(data):
        return data
    if is_dask(data):
        return to_host(data.compute())
    if is_jax(data):
        found = np.asarray(data)
        return found.astype(np.float32) if found.dtype.kind == "V" else found  # bfloat16
    if is_cupy(data):
        with data.device:
            return data.get()
    if is_torch(data):
        narrow = data.is_floating_point() and data.element_size() < 4  # NumPy has no bfloat16
        return (data.float() if narrow else data).numpy(force=True)
    info = foreign_namespace(data).__array_namespace_info__()
    return np.asarray(data.to_device(info.default_device()))
