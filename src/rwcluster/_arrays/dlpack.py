"""Sharing memory through DLPack, between PyTorch or JAX and the libraries that have kernels.

Each exchange goes through ``from_dlpack`` and ``__dlpack__``, so the consumer's CUDA stream waits
for the producer's.
"""

import re
from contextlib import nullcontext
from typing import Any

from .libraries import foreign_namespace, is_cupy, is_torch
from .typing import Array, Namespace

Memory = tuple[int, int]  # DLPack's device type and device number
HOST: Memory = 1, 0
CUDA = 2
JAX = "jax.numpy"
FRAMEWORKS = "torch", JAX

_COMMON_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(32|64)")
_NARROW_FLOATS = re.compile(r"b?float16|float8_\w+")
_ALIGNMENT = 256  # bytes, as cudaMalloc gives; XLA counts on it


def memory_of(library: str, xp: Namespace, device: Any) -> Memory | None:
    """Return a device's DLPack name, or None unless it is the CPU or one CUDA GPU."""
    if library == "numpy":
        return HOST
    if library == "cupy":
        return None if xp.cuda.runtime.is_hip else (CUDA, device.id)
    if library == "torch":
        if device.type == "cuda":  # which is PyTorch's name for ROCm too
            return None if xp.version.hip else (CUDA, device.index)
        return HOST if device.type == "cpu" else None
    if library == JAX:
        platform = getattr(device, "platform", None)  # a sharding has none
        if platform == "gpu" and "cuda" in device.client.platform_version:
            return CUDA, device.local_hardware_id
        return HOST if platform == "cpu" else None
    return None


def imported(values: Array, xp: Namespace, memory: Memory) -> Array | None:
    """Return a NumPy or CuPy view of a PyTorch or JAX array, or None if DLPack cannot give one.

    Floats of under 32 bits are widened first. The view must not be written to.
    """
    dtype, context = str(values.dtype).removeprefix("torch."), nullcontext()
    narrow, library = _NARROW_FLOATS.fullmatch(dtype), foreign_namespace(values)
    if not (narrow or _COMMON_TYPES.fullmatch(dtype)):
        return None
    if is_torch(values):
        if not _is_plain(values := values.detach(), library):
            return None
        values = values.resolve_neg()  # DLPack would drop the sign without a word
        if memory != HOST:
            context = library.cuda.device(values.device)  # it exports only from the current one
            _release_torchs_cache(library.cuda, values.device)
    if not _lies_in(values, memory):
        return None
    try:
        with context:
            return xp.from_dlpack(library.astype(values, library.float32) if narrow else values)
    except BufferError:  # as for CuPy's per-thread default stream, which PyTorch refuses
        return None


def exported(values: Array, library: str, xp: Namespace, device: Any) -> Array | None:
    """Give a NumPy or CuPy array away to PyTorch or JAX. Return None if DLPack cannot.

    Use it with the array's device current. JAX narrows 64-bit types, unless they are enabled.
    """
    if not (values.size and _lies_in(values, memory_of(library, xp, device))):
        return None
    usable = values.data.ptr % _ALIGNMENT == 0 if is_cupy(values) else values.flags.writeable
    # JAX takes only compact arrays, and PyTorch no negative stride, even on an axis of length 1.
    if not (usable and values.flags.c_contiguous and min(values.strides, default=0) >= 0):
        values = values.copy()
    return xp.from_dlpack(values, device=device) if library == JAX else xp.from_dlpack(values)


def _is_plain(tensor: Array, torch: Namespace) -> bool:
    """Sparse and nested tensors, lazy zeros and many subclasses have no buffer of their values."""
    dense = type(tensor) is torch.Tensor and tensor.layout == torch.strided and not tensor.is_nested
    return dense and tensor.data_ptr() != 0


def _lies_in(values: Array, memory: Memory | None) -> bool:
    """A GPU's array may be in pinned or managed memory, which not every library takes."""
    return memory == HOST or tuple(values.__dlpack_device__()) == memory


def _release_torchs_cache(cuda: Namespace, device: Any) -> None:
    """CuPy cannot use what PyTorch keeps in reserve, so free that if it is most of the room."""
    if cuda.memory_reserved(device) - cuda.memory_allocated(device) > cuda.mem_get_info(device)[0]:
        cuda.empty_cache()
