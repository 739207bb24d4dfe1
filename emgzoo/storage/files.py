"""Writing files whole or not at all, and never over an earlier result."""

import errno
import glob
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from emgzoo.errors import EmgzooError

MODEL_FILE = "model.safetensors"  # in a run's folder, and in a repository on the Hub
PARTIALS = ".*.emgzoo-*.partial"  # the pattern of `scratch_path`'s folders
_ABANDONED_SECONDS = 86_400
_LONGEST_NAME = 50  # so that a scratch name fits in 255 bytes, whatever its letters

PathLike = str | os.PathLike[str]


def remove_path(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@cache  # once in a process, since a folder may be slow to list
def remove_abandoned(folder: Path) -> None:
    """Clear what killed writers left a day ago. It never fails, since it only tidies."""
    with suppress(OSError):
        for leftover in folder.glob(PARTIALS):
            if time.time() - leftover.lstat().st_mtime > _ABANDONED_SECONDS:
                remove_path(leftover)


def remove_partials(target: Path) -> None:
    """Clear every writer's copy of `target`. Call it only while holding the lock on `target`."""
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        remove_path(leftover)


@contextmanager
def scratch_path(target: Path) -> Iterator[Path]:
    """A free path beside `target`, for a file or a folder. What is left there is then removed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    remove_abandoned(target.parent)
    # In a folder, since tempfile's own files can be read by their owner alone.
    prefix = f".{target.name[:_LONGEST_NAME]}.emgzoo-"
    with TemporaryDirectory(".partial", prefix, target.parent, ignore_cleanup_errors=True) as own:
        yield Path(own) / "unfinished"


@contextmanager
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `target` only if the block finishes."""
    path, scratch = Path(target).expanduser(), None
    try:
        with scratch_path(path) as scratch:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        remedy = "free some space or choose another place"
        if error.errno == errno.ENOENT and error.filename == str(scratch):
            reason, remedy = "another process removed its unfinished copy", "run this again"
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            remedy = "check its permissions or choose another place"
        raise EmgzooError(
            f"{path}: cannot be written ({reason}); {remedy}. Earlier files are unchanged"
        ) from error


def holds_something(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def not_replaced(path: Path, what: str) -> EmgzooError:
    return EmgzooError(
        f"{path}: not replaced, since it is {what}; choose another name, or give overwrite=True"
    )


def write_bytes(target: PathLike, content: bytes) -> None:
    with atomic_path(target) as scratch:
        scratch.write_bytes(content)


def write_text(target: PathLike, text: str) -> None:
    write_bytes(target, text.encode())


def read_json(source: Path) -> Any:
    return json.loads(source.read_text(encoding="utf-8"))


def write_json(target: PathLike, content: Any) -> None:
    write_text(target, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def numbered(name: str) -> Iterator[str]:
    """`name`, `name-2`, `name-3`..."""
    yield name
    yield from (f"{name}-{number}" for number in count(2))


def free_path(file: Path) -> Path:
    """`file`, or else the first with a number after its stem that does not exist."""
    return next(path for path in map(file.with_stem, numbered(file.stem)) if not path.exists())


def new_folder(parent: Path, name: str) -> Path:
    """Create `name`, or `name-2`, `name-3`... mkdir is atomic, so racing runs get one each."""
    parent.mkdir(parents=True, exist_ok=True)
    for folder in map(parent.joinpath, numbered(name)):
        try:
            folder.mkdir()
        except FileExistsError:
            remove_abandoned(folder)  # since nothing may ever be written there again
            continue
        break
    return folder


def bundled(folder: str) -> Path:
    """Where the shipped `recipes` or `checkpoints` are, in a wheel or in a checkout."""
    package = Path(__file__).parent.parent
    packaged = package / "_bundled" / folder
    return packaged if packaged.is_dir() else package.parent / folder
