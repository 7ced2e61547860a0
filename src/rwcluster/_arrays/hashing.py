"""Scrambling numbers alike on every device."""

from .._runtime.jit import helper
from .typing import Array


def mix(word: Array) -> Array:
    """Permute 32-bit words held in int64. The factors are under 2**31, so nothing overflows."""
    word = ((word ^ (word >> 16)) * 0x21F0AAAD) & 0xFFFFFFFF
    word = ((word ^ (word >> 15)) * 0x735A2D97) & 0xFFFFFFFF
    return word ^ (word >> 15)


mix_in_kernel = helper(mix)
