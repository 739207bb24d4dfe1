"""Writing files whole or not at all, and never over an earlier result."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.storage.partials import partial_path, remove_abandoned

MODEL_FILE = "model.safetensors"  # in a run's folder, and in a repository on the Hub

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `target` only if the block finishes."""
    path = Path(target).expanduser()
    scratch = partial_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(path.parent)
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
    finally:
        if scratch.exists():
            scratch.unlink()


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
