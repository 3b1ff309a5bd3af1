"""Reads and writes the files named on the command line. `-` means standard input or output."""

import os
import stat
import sys
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path

from token_exchange_tools.common.errors import ToolError

STREAM = "-"
_MEBIBYTE = 2**20


def name_of(file: str | Path) -> str:
    return "Standard input" if file == STREAM else str(file)


def read_file(file: str | Path, max_mebibytes: int) -> bytes:
    limit = max_mebibytes * _MEBIBYTE
    too_large = ToolError(f"{name_of(file)} is larger than the limit of {max_mebibytes} MiB.")
    if file == STREAM and sys.stdin is None:
        raise ToolError("Standard input is closed.")
    try:
        if file != STREAM and Path(file).stat().st_size > limit:
            raise too_large
        with nullcontext(sys.stdin.buffer) if file == STREAM else Path(file).open("rb") as source:
            # Limit the read too, because a pipe has no size that could be checked first.
            data = source.read(limit + 1)
    except OSError as error:
        raise ToolError(f"Cannot read {file}: {error.strerror}.") from None
    if len(data) > limit:
        raise too_large
    return data


def write_file(file: str | Path, data: bytes) -> None:
    if file == STREAM and sys.stdout is None:
        raise ToolError("Standard output is closed.")
    try:
        if file == STREAM:
            sys.stdout.buffer.writelines(data.splitlines(keepends=True))
            sys.stdout.buffer.flush()
        else:
            _replace_whole(file_to_write(file), data)
    except OSError as error:
        place = "to standard output" if file == STREAM else file
        raise ToolError(f"Cannot write {place}: {error.strerror}.") from None


def file_to_write(file: str | Path) -> Path:
    """Returns the file that `write_file` really replaces.

    For a symbolic link, this is the link's target. For missing/../a.csv, it is a.csv, even though
    the folder does not exist.
    """
    try:
        target = Path(os.path.realpath(file))
        for path in (Path(file), target):
            with suppress(FileNotFoundError):
                if not stat.S_ISREG(path.stat().st_mode):
                    raise ToolError(
                        f"Cannot write {file}: it is a folder or a device. Name a file."
                    )
    except OSError as error:
        raise ToolError(f"Cannot write {file}: {error.strerror}.") from None
    return target


def _replace_whole(file: Path, data: bytes) -> None:
    """Writes the file atomically, so a failure leaves the earlier file intact.

    The new file is readable only by its owner.
    """
    descriptor, name = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")
    try:
        with os.fdopen(descriptor, "wb") as temporary:
            temporary.write(data)
            temporary.flush()
            os.fsync(descriptor)
        Path(name).replace(file)
    finally:
        Path(name).unlink(missing_ok=True)
