"""Text in any usual encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
import zlib
from collections.abc import Iterator

from choicekit import limits
from choicekit.errors import InputError, argument, warn
from choicekit.files.blocks import compression, peek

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
