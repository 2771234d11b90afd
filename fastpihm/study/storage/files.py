"""Writing files so that a kill or a full disk spoils nothing."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    """Write the whole file, or leave it as it was."""
    partial = path.with_name(path.name + ".partial")
    try:
        with _explaining(path):
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def append(path: Path, content: bytes) -> int:
    """Add all of the content to a file, or none. Returns its new size."""
    with _explaining(path), path.open("ab", buffering=0) as file:
        size, left = file.tell(), memoryview(content)
        try:
            while left:  # a disk that is nearly full takes only some
                left = left[file.write(left) :]
        except BaseException:
            file.truncate(size)
            raise
        return file.tell()


def flush_to_disk(path: Path) -> None:
    """Wait until the file would survive a power cut."""
    with _explaining(path), path.open("ab") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise OSError(
            error.errno,
            f"Cannot write {path}: {'the disk is full' if full else error.strerror}. Finished "
            f"work is kept: {'free some space' if full else 'put that right'}, and run again.",
        ) from None
