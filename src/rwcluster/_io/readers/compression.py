"""Unpacking compressed input to its last byte, and only if it fits in memory."""

import bz2
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from ..._runtime.memory import format_size, free_host_memory, parse_size

_COPIES = 3  # of its content that any reader holds at once; text takes more
_ALWAYS_ALLOWED = 2**26  # so that a tiny --memory-limit, meant for tiles, still reads a small file
_CHUNK = 2**24
_DEEPEST = 4  # layers of compression


class Room(NamedTuple):
    """The most bytes that an input may unpack to."""

    size: int
    reason: str

    @classmethod
    def under(cls, memory_limit: str | None) -> "Room":
        free = free_host_memory()
        if (
            memory_limit
            and (limit := max(parse_size(memory_limit), _ALWAYS_ALLOWED)) < free / _COPIES
        ):
            return cls(limit, f"--memory-limit is {memory_limit}")
        return cls(
            free // _COPIES,
            f"reading takes {_COPIES} times that or more, and {format_size(free)} is free",
        )

    def check(self, size: float) -> None:
        if size > self.size:
            raise ValueError(
                f"it unpacks to about {format_size(size)}, but {self.reason}. Allow more memory, "
                "or cluster a sample of its rows."
            )


def _members(start: Callable[[], Any], source: BinaryIO) -> Iterator[bytes]:
    """Unpack one stream after another. Python's own readers pass over what follows the last."""
    data = source.read(2**14)
    while data:
        stream = start()
        while not stream.eof:
            chunk = stream.decompress(data, _CHUNK)
            yield chunk
            data = getattr(stream, "unconsumed_tail", b"")
            if not (chunk or data or stream.eof or (data := source.read(2**14))):
                raise EOFError("the compressed data ends early")
        data = stream.unused_data.lstrip(b"\0")  # padding, as on a tape
        while not data and (more := source.read(2**14)):
            data = more.lstrip(b"\0")


def _by_arrow(codec: str, source: BinaryIO) -> Iterator[bytes]:
    with pa.CompressedInputStream(pa.PythonFile(source, "r"), codec) as stream:
        yield from iter(partial(stream.read, _CHUNK), b"")


_CODECS: dict[bytes | tuple[bytes, ...], Callable[[BinaryIO], Iterator[bytes]]] = {
    b"\x1f\x8b": partial(_members, partial(zlib.decompressobj, 31)),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): partial(_members, bz2.BZ2Decompressor),
    b"\xfd7zXZ": partial(_members, lzma.LZMADecompressor),
    # pzstd starts with a frame to be skipped.
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): partial(_by_arrow, "zstd"),
    b"\x04\x22\x4d\x18": partial(_by_arrow, "lz4"),
}


def codec_of(head: bytes) -> Callable[[BinaryIO], Iterator[bytes]] | None:
    """Return what unpacks a file that starts so, or None if it is not compressed."""
    return next((codec for magic, codec in _CODECS.items() if head.startswith(magic)), None)


def unpacking(file: BinaryIO) -> Iterator[bytes]:
    """Yield a file's content in chunks, with one layer of compression taken off."""
    codec = codec_of(file.read(16))
    file.seek(0)
    return codec(file) if codec else iter(partial(file.read, 2**20), b"")


def unpacked(content: bytes, room: Room) -> bytes:
    for _ in range(_DEEPEST):
        if (codec := codec_of(content)) is None:
            break
        source, whole = io.BytesIO(content), io.BytesIO()
        for chunk in codec(source):
            whole.write(chunk)
            # The ratio so far foretells the size. It is trusted once it is far past doubt.
            read = len(content) if source.closed else source.tell()
            size, expected = whole.tell(), whole.tell() * len(content) / read
            if size > room.size or (size > room.size / 16 and expected > 2 * room.size):
                room.check(expected)
        content = whole.getvalue()
    return content
