"""Scratch names for unfinished files and folders, and clearing those that a killed writer left.

A name says which process on which computer writes it, so that a later writer there can tell
whether it has died. What comes from another computer is given a day.
"""

import os
import re
import shutil
import socket
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

_ABANDONED_SECONDS = 86_400
_CROWDED_FILES = 1000
_LONGEST_NAME = 50  # so that a scratch name fits in 255 bytes, whatever its letters
_NAME = re.compile(
    r"\.(?P<target>.+)\.((?P<computer>[0-9a-f]{8})-(?P<pid>[0-9]{1,9})-)?[0-9a-f]{8}\.partial"
)
_crowded: set[Path] = set()  # folders that are too slow to list at every write


def _computer() -> str:
    """Containers may share a host name and still number their processes apart."""
    namespace = 0
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    return f"{zlib.crc32(ascii((socket.gethostname(), namespace)).encode()):08x}"


def partial_path(target: Path) -> Path:
    writer = f"{_computer()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    return target.with_name(f".{target.name[:_LONGEST_NAME]}.{writer}.partial")


def is_partial(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def _has_died(pid: int) -> bool:
    if os.name != "posix":  # where signal 0 would not be a mere question
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _is_abandoned(path: Path, name: re.Match[str]) -> bool:
    if name["computer"] == _computer() and _has_died(int(name["pid"])):
        return True
    return time.time() - path.lstat().st_mtime > _ABANDONED_SECONDS


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_abandoned(folder: Path) -> None:
    """Safe at any time. It never fails, since it only tidies."""
    if folder in _crowded:
        return
    try:
        names = os.listdir(folder)  # noqa: PTH208 - much quicker than making a Path of each
    except OSError:
        return
    if len(names) > _CROWDED_FILES:
        _crowded.add(folder)
    for name in filter(None, map(_NAME.fullmatch, names)):
        with suppress(OSError):
            if _is_abandoned(folder / name[0], name):
                _remove(folder / name[0])


def remove_partials(target: Path) -> None:
    """Clear every writer's copy of `target`. Call it only while holding the lock on `target`."""
    for leftover in target.parent.glob(".*.partial"):
        name = _NAME.fullmatch(leftover.name)
        if name and name["target"] == target.name:
            _remove(leftover)
