"""Keeping a second run out of a folder."""

import contextlib
import errno
import sys
from collections.abc import Iterator
from pathlib import Path

from fastpihm.model.errors import InputError

_HELD = (errno.EAGAIN, errno.EACCES)  # any other error is a file system without locks


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold a lock on this file, which ends with the process. False where there are no locks."""
    with path.open("ab") as file:
        held = True
        try:
            _lock(file.fileno())
        except OSError as error:
            if error.errno in _HELD:
                raise InputError(
                    f"Another run is writing to {path.parent}. "
                    "Wait for it to end, or give another folder."
                ) from None
            held = False
        yield held


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
