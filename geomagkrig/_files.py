"""Write files whole or not at all, and several files all together or none."""

import os
import platform
import re
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import combinations, count, product
from pathlib import Path
from typing import IO

from geomagkrig.errors import InputError

PathLike = str | os.PathLike[str]

_SCRATCH = ".geomagkrig-"
#: A lock may not reach across a network, so another machine's folder must also be idle this long.
_IDLE_SECONDS = 24 * 3600
_LOST = "it does not read back as it was written. Is the disk full?"


class WriteError(OSError):
    """A failure to write, under the name of the output and not that of its stand-in."""


@contextmanager
def as_os_error(*kinds: type[Exception]) -> Iterator[None]:
    """For a library that has errors of its own for a failed write, so that `staged` names it."""
    try:
        yield
    except kinds as error:
        raise OSError(str(error)) from error


def _named(path: Path, cause: OSError) -> WriteError:
    # GDAL and netCDF give no cause, or one in their own terms.
    reason = f"{os.strerror(cause.errno)}." if cause.errno and cause.errno > 0 else _LOST
    error = WriteError(f"Cannot write {path}: {reason} Older files are untouched.")
    error.errno = cause.errno
    return error


class Batch:
    """Changes to files, which wait in scratch folders until all of them can be made."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._scratch: dict[Path, Path] = {}
        self._numbers = count()
        #: Each file's new content, or None if it is to go.
        self._changes: dict[Path, Path | None] = {}

    def scratch(self, beside: Path) -> Path:
        """A new, empty folder on the same disk as this file."""
        parent = beside.parent
        if parent not in self._scratch:
            self._scratch[parent] = self._cleanup.enter_context(_scratch_folder(parent))
        folder = self._scratch[parent] / str(next(self._numbers))
        folder.mkdir()
        return folder

    def put(self, written: Path, target: Path) -> None:
        self._changes[target] = written

    def remove(self, files: Iterable[Path]) -> None:
        for file in files:
            self._changes.setdefault(file, None)

    def commit(self) -> None:
        for target in self._changes:
            _require_replaceable(target)
        with _signals_held(), ExitStack() as undo:
            for target, written in self._changes.items():
                try:
                    self._change(target, written, undo)
                except OSError as error:
                    raise _in_use(target, error) from error
            undo.pop_all()

    def _change(self, target: Path, written: Path | None, undo: ExitStack) -> None:
        # A lone file is replaced in one step, so that it is never missing.
        if os.path.lexists(target) and (written is None or len(self._changes) > 1):
            older = self.scratch(target) / target.name
            target.replace(older)
            undo.callback(older.replace, target)
        if written is not None:
            written.replace(target)
            undo.callback(target.unlink)


_batch: ContextVar[Batch | None] = ContextVar("batch", default=None)


@contextmanager
def together() -> Iterator[Batch]:
    """Whatever is `staged` within this moves into place at its end: all of it, or none."""
    if (batch := _batch.get()) is not None:
        yield batch
        return
    with ExitStack() as cleanup:
        batch = Batch(cleanup)
        cleanup.callback(_batch.reset, _batch.set(batch))
        yield batch
        batch.commit()


@contextmanager
def staged(path: PathLike) -> Iterator[Path]:
    """Yield a stand-in for `path` in a scratch folder beside it.

    If the block succeeds, every file in that folder (sidecars too) moves into place. If it fails
    or is interrupted, nothing does, and older files of those names are kept.
    """
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    with together() as batch:
        try:
            folder = batch.scratch(target)
            yield folder / target.name
        except (WriteError, ConnectionError, TimeoutError):  # A cluster's fault is not the disk's.
            raise
        except OSError as error:
            if error.filename and _SCRATCH not in str(error.filename):
                raise
            raise _named(target, error) from error
        for written in sorted(folder.iterdir()):
            batch.put(written, target.parent / written.name)


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that cannot be written, is an input, or is named twice. None is skipped."""
    written = [Path(path) for path in outputs if path is not None]
    read = [Path(path) for path in inputs if path is not None]
    for output, source in product(written, read):
        if _same_file(output, source):
            raise InputError(
                f"Writing {output} would overwrite the input {source}. Choose another output name."
            )
    for first, second in combinations(written, 2):
        if _same_file(first, second):
            raise InputError(f"Two outputs would be written to {second}. Give each its own name.")
    for output in written:
        _require_writable(output)


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _require_writable(path: Path) -> None:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"Cannot write {path}: it is a device or a pipe. Give a file name.")
    try:
        with staged(path):
            pass
    except WriteError as error:
        raise InputError(f"{error} Choose another folder.") from None
    _require_replaceable(path)


def _require_replaceable(path: Path) -> None:
    """Refuse a file that another program holds. Windows will not rename one, even to itself."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another output name.")
    try:
        if path.is_file():
            path.replace(path)
    except OSError as error:
        raise _in_use(path, error) from error


def _in_use(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. If another program has it open, close "
        "it there, or choose another output name. Older files are untouched."
    )


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder, with a lock that the system drops if this process is killed."""
    for older in parent.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if _is_abandoned(older):
                shutil.rmtree(older)
    # Not tempfile's: on Windows, its private access list would stay with the files moved out.
    folder = parent / f"{_SCRATCH}{os.urandom(4).hex()}"
    folder.mkdir()
    try:
        with (folder / "lock").open("wb", buffering=0) as file:
            with suppress(OSError):  # On a disk without locks, the folder is nobody's to clear.
                _lock(file)
                file.write(platform.node().encode())
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    """Whether the run that made a scratch folder is dead. Raises OSError if it holds its lock."""
    if not re.fullmatch(r"\w{8}", folder.name.removeprefix(_SCRATCH)) or not folder.is_dir():
        return False
    # Its maker signs the lock once it holds it, and must not find it taken before that.
    if (lock := folder / "lock").is_file() and lock.stat().st_size:
        with lock.open("r+b", buffering=0) as file:
            _lock(file)
            if file.read() == platform.node().encode():
                return True
    latest = max(path.lstat().st_mtime for path in (folder, *folder.rglob("*")))
    return time.time() - latest > _IDLE_SECONDS


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, which could leave a new grid beside an old error map."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
