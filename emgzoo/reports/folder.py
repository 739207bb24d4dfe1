"""A report's files, in a folder that may hold an earlier report and the user's own files."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from emgzoo.errors import warn_user
from emgzoo.storage.files import free_path, write_bytes, write_text

_CHECKSUMS = ".report.sha256"  # of what the last report wrote, as `sha256sum` lists them
_OWN_NAME = re.compile(r"(figures/)?[a-z-]+\.[a-z]+")


def _line(name: str, content: bytes) -> str:
    return f"{sha256(content).hexdigest()}  {name}"


def _record(folder: Path, lines: Iterable[str]) -> None:
    write_text(folder / _CHECKSUMS, "".join(f"{line}\n" for line in sorted(lines)))


def _earlier(folder: Path) -> dict[str, str]:
    """The files that are still as a report wrote them, each with its line."""
    listed, found = [], {}
    with suppress(FileNotFoundError):
        listed = (folder / _CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    for line in listed:
        name = line.partition("  ")[2]
        with suppress(OSError):
            if _OWN_NAME.fullmatch(name) and line == _line(name, (folder / name).read_bytes()):
                found[name] = line
    return found


def _move_aside(file: Path) -> None:
    file.rename(free := free_path(file.with_stem(f"{file.stem}-yours")))
    warn_user(f"{file}: is not as a report wrote it, so it is kept as {free.name}")


def replace_report(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write these files, and remove what is left of an earlier report. Nothing else is lost."""
    earlier = _earlier(folder)
    lines = {name: _line(name, content) for name, content in files.items()}
    _record(folder, {*earlier.values(), *lines.values()})  # both, in case this is cut short
    for name in earlier.keys() - files.keys():
        (folder / name).unlink()
    for name, content in files.items():
        file = folder / name
        if name not in earlier and file.is_file() and file.read_bytes() != content:
            _move_aside(file)
        write_bytes(file, content)
    if earlier:
        _record(folder, lines.values())
