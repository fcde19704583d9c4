"""From a path, an open file or bytes, in any usual encoding, to lines of text, and back."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Final

from ..core.errors import PolicyError, PolicyFileError

File = str | os.PathLike[str] | IO[Any]

MAX_FILE_BYTES: Final = 256 * 1024 * 1024
MAX_FILE_LINES: Final = 5_000_000

#: A line number, and a problem or note about that line.
Remark = tuple[int, str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAVE_AS = (
    "In Excel or LibreOffice, choose File > Save As and the type CSV (UTF-8). In Google Sheets, "
    "choose File > Download > CSV. Then import that file."
)
_BINARY_FORMATS = {
    b"PK\x03\x04": f"a workbook (.xlsx or .ods) or a ZIP archive, not CSV. {_SAVE_AS}",
    b"\xd0\xcf\x11\xe0": f"a workbook (.xls), not CSV. {_SAVE_AS}",
    b"\x1f\x8b": "compressed, not text. Unpack it.",
    b"SQLite format 3": "a database, not text. Save it as CSV.",
}
_NOT_CP1252 = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # Windows-1252 has no such characters
    rb"|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}"  # UTF-8, in part of the file
    rb"|[\x80-\xff]{3}"  # a word in another script
    rb"|[A-Za-z][\x91\x93]"  # an opening quote inside a word: more likely Shift JIS
    rb"|[a-z][\x82-\x8f\x9f]|[\x82-\x89][a-z]"  # the accents of DOS and the classic Mac
)
_ASCII_POLICY_LINE = re.compile(rb"[pg]\d?\+?[,;\t][ -~\t]{12}", re.IGNORECASE)
_ENCODING_HINT = "Save the file as UTF-8, or name its encoding (--encoding on the command line)."


def read_source(source: File | bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The content, and its encoding if that is known. It reads no further than the limit."""
    if isinstance(source, (bytes, bytearray, memoryview)):
        return bytes(source), encoding
    if isinstance(source, str) and "\n" in source:
        raise PolicyError("A string is taken for a path. For the text itself, pass its bytes.")
    if isinstance(source, (str, os.PathLike)):
        with Path(source).open("rb") as file:
            return read_source(file, encoding)
    if not hasattr(source, "read"):
        raise PolicyError(f"Pass a path, an open file or bytes; got {source!r:.80}.")
    parts, size = [], 0
    try:
        # A stream may give less than was asked for, and the rest might hold a deny.
        while size <= MAX_FILE_BYTES and (part := source.read(1024 * 1024)):
            if isinstance(part, str):
                part, encoding = part.encode(errors="surrogatepass"), "utf-8"
            parts.append(part)
            size += len(part)
    except UnicodeDecodeError as error:
        raise PolicyError(f"The file is not {error.encoding}. Open it with 'rb'.") from None
    return b"".join(parts), encoding


def write_lines(file: File, lines: Iterable[str]) -> None:
    """Write UTF-8, unless ``file`` was opened as text and so has an encoding of its own."""
    if isinstance(file, (str, os.PathLike)):
        with Path(file).open("w", encoding="utf-8", newline="") as opened:
            opened.writelines(lines)
        return
    is_text = isinstance(file, io.TextIOBase) or hasattr(file, "encoding")
    for line in lines:
        file.write(line if is_text else line.encode())


def text_lines(data: bytes, encoding: str | None, notes: list[Remark]) -> Iterator[str]:
    """The lines of ``data``, each with its line end. A guess at the encoding goes in ``notes``."""
    if len(data) > MAX_FILE_BYTES:
        raise PolicyError(f"The file is over the limit of {MAX_FILE_BYTES >> 20} MiB. Split it.")
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_FILE_LINES:
        raise PolicyError(f"The file is over the limit of {MAX_FILE_LINES:,} lines. Split it.")
    for start, what in _BINARY_FORMATS.items():
        if data.startswith(start):
            raise PolicyFileError([(1, f"The file is {what}")])
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data) or _utf8_or_cp1252(data, notes)
    _require_decodable(data, encoding)
    _refuse_mixed_utf16(data, encoding)
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) * 5 <= len(start):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _utf8_or_cp1252(data: bytes, notes: list[Remark]) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        first = len(data[: error.start + 1].splitlines())
    else:
        return "utf-8"
    # Almost any bytes decode as Windows-1252, and a deny with a misread name would match nobody.
    cause = f"This is not Windows-1252, and line {first} is not UTF-8. {_ENCODING_HINT}"
    if problems := [
        (number, cause)
        for number, line in enumerate(data.splitlines(), 1)
        if not line.isascii() and not line.startswith(b"#") and _NOT_CP1252.search(line)
    ]:
        raise PolicyFileError(problems)
    notes.append((first, "This is not UTF-8, so the file was read as Windows-1252."))
    return "cp1252"


def _refuse_mixed_utf16(data: bytes, encoding: str) -> None:
    """UTF-8 appended to UTF-16 decodes with no line ends, so a comment above it would hide it."""
    if codecs.lookup(encoding).name.startswith("utf-16") and (
        found := _ASCII_POLICY_LINE.search(data)
    ):
        number = len(f"{data[: found.start()].decode(encoding, 'replace')}.".splitlines())
        raise PolicyFileError([(number, "The file is UTF-16, but this part is not. Save it anew.")])


def _require_decodable(data: bytes, encoding: str) -> None:
    try:
        data.decode(encoding)
        "".encode(encoding)  # decoding no bytes does not look the encoding up
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        number = 1 + before.count("\n") + before.count("\r") - before.count("\r\n")
        raise PolicyFileError(
            [(number, f"This is not valid {encoding}. {_ENCODING_HINT}")]
        ) from None
    except (LookupError, ValueError):
        raise PolicyError(
            f"{encoding!r:.80} is not an encoding. Name one such as 'utf-8' or 'cp1250'."
        ) from None
