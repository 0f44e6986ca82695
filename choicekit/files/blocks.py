"""A stream's bytes in blocks of bounded size, decompressed. A compressed stream that ends early is refused."""

import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any

from choicekit.errors import InputError

BLOCK_BYTES = 16 * 2**20
_LOOK_AHEAD = 2**16
# Fed in sips, so that even a stream that packs a thousand to one unpacks in bounded memory.
_SIP_BYTES = {"gzip": 2**15, "zstd": 2**11, "bzip2": 2**8, "xz": 2**12}
_MAGIC = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",
    b"\xfd7zXZ\x00": "xz",
}


def peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first block, and all the blocks."""
    first = next(blocks, b"")
    return first, chain(iter([first]), blocks)


def read_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """A file's blocks end at line ends where they can, which saves copying them later."""
    while True:
        size = BLOCK_BYTES
        if stream.seekable():
            start = stream.tell()
            stream.seek(start + size)
            size += len(stream.readline(_LOOK_AHEAD))
            stream.seek(start)
        if not (block := stream.read(size)):
            return
        yield block


def compression(head: bytes) -> str | None:
    if head[:3] == b"BZh" and head[4:10] == b"1AY&SY":
        return "bzip2"
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)


def decompressed(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    head, blocks = peek(blocks)
    kind = compression(head)
    return regrouped(_unpacked(blocks, kind, name)) if kind else blocks


def regrouped(pieces: Iterator[bytes]) -> Iterator[bytes]:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += len(piece)
        if size >= BLOCK_BYTES:
            yield b"".join(held)
            held, size = [], 0
    if size:
        yield b"".join(held)


def _codec(kind: str) -> tuple[Callable[[], Any], type[Exception]]:
    if kind == "zstd":
        import zstandard

        return zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj, zstandard.ZstdError
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    if kind == "xz":
        import lzma

        return lzma.LZMADecompressor, lzma.LZMAError
    return lambda: zlib.decompressobj(wbits=31), zlib.error


def _unpacked(blocks: Iterator[bytes], kind: str, name: str) -> Iterator[bytes]:
    """A file may be several compressed streams, end to end."""
    (start, failure), step = _codec(kind), _SIP_BYTES[kind]
    damaged = InputError(f"{name} is a truncated or damaged {kind} file. Copy or export it again.")
    stream = None
    for sip in (block[at : at + step] for block in blocks for at in range(0, len(block), step)):
        while sip := sip if stream else sip.lstrip(b"\0"):
            stream = stream or start()
            try:
                yield stream.decompress(sip)
            except failure:
                raise damaged from None
            sip, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise damaged
