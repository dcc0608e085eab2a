"""Read text files in the encodings that people save them in, and write them atomically."""

import json
import os
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.problem.size_limits import MAX_FILE_BYTES


def read_text(path: Path) -> str:
    """Read a whole text file.

    Args:
        path: A file or a pipe in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Returns:
        The text, with its line endings unchanged.

    Raises:
        InputError: The file cannot be read, is past the size limit, or is in another encoding.
    """
    too_large = f"{path}: the file is past the limit of {MAX_FILE_BYTES // 10**6} MB"
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(too_large)
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read itself must stop at the limit.
            content = file.read() if path.is_file() else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(too_large)
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8"
        ) from None


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that neither a reader nor a crash ever sees half of it.

    Args:
        path: The file to write, in UTF-8. Any missing folders are made.
        text: Its new content.

    Raises:
        InputError: The file cannot be written.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
