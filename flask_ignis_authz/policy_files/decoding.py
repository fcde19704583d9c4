"""From the bytes of a file, however it was saved, to its lines."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from typing import Final

from ..core.errors import PolicyError, PolicyFileError

MAX_FILE_BYTES: Final = 256 * 1024 * 1024
MAX_FILE_LINES: Final = 5_000_000

#: A line's number, and what there is to say about it.
Remark = tuple[int, str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"SQLite format 3": "a database",
}
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # Windows-1252 has no such characters
    rb"|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}"  # UTF-8, in part of the file
    rb"|[\x80-\xff]{3}"  # a word in another script
    rb"|[A-Za-z][\x91\x93]"  # no quotation opens inside a word; a Japanese character does
    rb"|[a-z][\x82-\x8f\x9f]|[\x82-\x89][a-z]"  # the accents of DOS and the classic Mac
)
_NARROW_LINE = re.compile(rb"[pg]\d?\+?[,;\t][ -~\t]{12}", re.IGNORECASE)
_ASK = "Save the file as UTF-8, or name its encoding (--encoding on the command line)."


def text_lines(data: bytes, encoding: str | None, notes: list[Remark]) -> Iterator[str]:
    """The lines of ``data``, each with its line end. A guess at the encoding goes in ``notes``."""
    if len(data) > MAX_FILE_BYTES:
        raise PolicyError(f"The file is over the limit of {MAX_FILE_BYTES >> 20} MiB. Split it.")
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_FILE_LINES:
        raise PolicyError(f"The file is over the limit of {MAX_FILE_LINES:,} lines. Split it.")
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise PolicyFileError([(1, f"The file is {what}, not text. Save it as CSV.")])
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data) or _utf8_or_western(data, notes)
    _require_decodable(data, encoding)
    _refuse_appended(data, encoding)
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) * 5 <= len(start):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _utf8_or_western(data: bytes, notes: list[Remark]) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        first = len(data[: error.start + 1].splitlines())
    else:
        return "utf-8"
    # Any bytes can be read as some code page, and a misread name would leave a deny idle.
    cause = f"This is not Windows-1252, and line {first} is not UTF-8. {_ASK}"
    if problems := [
        (number, cause)
        for number, line in enumerate(data.splitlines(), 1)
        if not line.isascii() and not line.startswith(b"#") and _NOT_WESTERN.search(line)
    ]:
        raise PolicyFileError(problems)
    notes.append((first, "This is not UTF-8, so the file was read as Windows-1252."))
    return "cp1252"


def _refuse_appended(data: bytes, encoding: str) -> None:
    """A line of UTF-8 added to UTF-16 reads as other letters, which a comment would swallow."""
    if codecs.lookup(encoding).name.startswith("utf-16") and (found := _NARROW_LINE.search(data)):
        number = len(f"{data[: found.start()].decode(encoding, 'replace')}.".splitlines())
        raise PolicyFileError([(number, "The file is UTF-16, but this part is not. Save it anew.")])


def _require_decodable(data: bytes, encoding: str) -> None:
    try:
        data.decode(encoding)
        "".encode(encoding)  # decoding no bytes does not look the encoding up
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        number = 1 + before.count("\n") + before.count("\r") - before.count("\r\n")
        raise PolicyFileError([(number, f"This is not valid {encoding}. {_ASK}")]) from None
    except (LookupError, ValueError):
        raise PolicyError(
            f"{encoding!r:.80} is not an encoding. Name one such as 'utf-8' or 'cp1250'."
        ) from None
