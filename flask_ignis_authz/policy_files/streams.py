"""The paths and open files that a caller may pass for a policy file."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from ..core.errors import PolicyError
from .decoding import MAX_FILE_BYTES

File = str | os.PathLike[str] | IO[Any]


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
