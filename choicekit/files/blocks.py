"""A file's bytes in blocks of bounded size: decompressed, and if they are text, as whole lines of UTF-8.

The libraries' readers of compressed files skip a damaged stream in silence, or refuse valid ones. So their
decompressors are driven here.
"""

import codecs
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any

from choicekit import limits
from choicekit.errors import InputError, argument, warn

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
_CHARSET = argument("charset")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# In other scripts whole words are beyond ASCII; in Central European text these would stand for letters.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\xc0-\xff]{3}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])"
    rb"|[A-Za-z][\xa3\xa5\xb3\xb9\xbe\xbf][A-Za-z]"
)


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
    if head[:3] == b"BZh" and head[4:10] in (
        b"1AY&SY",
        b"\x17rE8P\x90",
    ):  # a block, or the end of an empty file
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


def check_charset(charset: str) -> None:
    try:
        b"a".decode(charset, errors="ignore")
    except LookupError:
        raise InputError(
            f"{_CHARSET} {charset!r} is not an encoding. Try cp1252, cp1251 or shift_jis."
        ) from None


def utf8_lines(blocks: Iterator[bytes], name: str, charset: str | None) -> Iterator[bytes]:
    """`charset` is for the files that are neither marked nor valid UTF-8, so it can serve a mix of files."""
    head, blocks = peek(blocks)
    if wide := _wide_encoding(head):
        blocks = _transcoded(blocks, wide, name)
    encoding = "utf-8" if wide or head.startswith(codecs.BOM_UTF8) else None
    for number, block in enumerate(_whole_lines(blocks, name)):
        if b"\0" in block:
            raise InputError(
                f"{name} holds NUL bytes, so it is damaged or not a table. Export it as CSV or Parquet."
            )
        if not block.isascii():
            encoding = encoding or _narrow_encoding(block, name, charset)
            block = _recoded(block, encoding, name)
        yield block if number else block.removeprefix(codecs.BOM_UTF8)


def is_splittable(head: bytes, path: str) -> bool:
    """Whether a reader that knows only line ends, and gzip by a file's name, finds this file's lines."""
    if compression(head) != ("gzip" if path.endswith(".gz") else None):
        return False
    text = zlib.decompressobj(wbits=31).decompress(head, 2**16) if compression(head) else head
    return b"\0" not in text and not re.match(rb"PK\x03\x04|(\xef\xbb\xbf)?\s*\[\s*\{", text)


def _whole_lines(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Every block ends with a line end, the last one too."""
    rest = b""
    for block in blocks:
        cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        if cut:
            lines = b"".join([rest, memoryview(block)[:cut]]) if rest else block[:cut]
            _check_line_length(lines, name)
            yield lines
        rest = block[cut:] if cut else rest + block
        limits.LINE_BYTES.check(len(rest), name)
    if rest := rest.removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield rest + b"\n"


def _check_line_length(lines: bytes, name: str) -> None:
    """Leaps from each line end to the last one within the limit, so it looks at few bytes."""
    start, longest = 0, limits.LINE_BYTES.most
    while len(lines) - start > longest:
        end = start + longest + 1
        start = lines.rfind(b"\n", start, end) + 1 or lines.rfind(b"\r", start, end) + 1
        if not start:
            limits.LINE_BYTES.check(longest + 1, name)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2].count(0), head[1:64:2].count(0)
    if max(even, odd) > len(head[:64]) / 4 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _transcoded(blocks: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(blocks, encoding):
            yield text.encode()
    except UnicodeError:
        raise InputError(
            f"{name} is truncated or damaged {encoding.upper()} text. Export it again."
        ) from None


def _narrow_encoding(block: bytes, name: str, charset: str | None) -> str:
    try:
        block.decode()
    except UnicodeDecodeError as error:
        if charset:
            return charset
        if _NOT_WESTERN.search(block) or _UTF8_CHARACTER.search(block):
            raise _undecodable(error, "UTF-8", name) from None
        example = _line_at(block, error.start).decode("cp1252")
        warn(
            f"{name} is not UTF-8; read it as Windows-1252, as in {example!r}. If that is wrong, use {_CHARSET}."
        )
        return "cp1252"
    return "utf-8"


def _recoded(block: bytes, encoding: str, name: str) -> bytes:
    try:
        text = block.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(error, encoding.upper(), name) from None
    return block if encoding == "utf-8" else text.encode()


def _line_at(block: bytes, position: int) -> bytes:
    start = max(block.rfind(b"\n", 0, position) + 1, position - 30)
    return block[start : position + 30].splitlines()[0]


def _undecodable(error: UnicodeDecodeError, encoding: str, name: str) -> InputError:
    line = _line_at(error.object, error.start).decode(errors="backslashreplace")
    return InputError(
        f"{name} is not {encoding} text: see the line with '{line}'. "
        f"Save it as UTF-8, or name its encoding with {_CHARSET}, such as {argument('charset', 'cp1251')}."
    )
