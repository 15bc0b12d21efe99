"""Output files that appear whole or not at all, from one writer at a time."""

from __future__ import annotations

import errno
import os
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, suffixes: Collection[str], inputs: Collection[PathLike | None] = ()
) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"{path}: the folder {path.parent} is not writable")
    if any(other and path.resolve() == Path(other).resolve() for other in inputs):
        raise ValueError(f"{path} is also an input, and would be overwritten")
    return path


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
            raise
        message = f"no room on the disk for {path}; earlier output is intact"
        raise OSError(error.errno, message) from None


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Give a scratch path to write to, which replaces `path` only if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        with naming_a_full_disk(path):
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuse to start while another run is making `path`. The system frees a dead run's lock."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        with naming_a_full_disk(path):
            file = lock.open("ab")
        with file:
            if not _acquire(file.fileno()):
                raise ValueError(f"another run is writing {path}: wait, or choose another name")
            if not (lock.exists() and os.path.samestat(lock.stat(), os.fstat(file.fileno()))):
                continue  # the last holder took this file away as it left
            try:
                yield
            finally:
                if sys.platform == "win32":
                    file.close()
                lock.unlink(missing_ok=True)
            return


def _acquire(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
