"""The file that a command is to write: checked before the work, and held until it is done."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.storage.files import free_path

_INPUTS = ("model", "file", "files", "test", "targets", "finetune.teacher", "finetune.postures")


@dataclass(frozen=True)
class Output:
    asked: Path
    overwrite: bool

    def path(self) -> Path:
        """Where to write now. A program that knows nothing of our lock may have come first."""
        if self.overwrite or not self.asked.exists():
            return self.asked
        free = free_path(self.asked)
        warn_user(f"{self.asked}: appeared while this command ran, so this one writes {free}")
        return free


def _listed_files(path: Path) -> list[Path]:
    """The path, and those that it lists if it is a manifest."""
    from emgzoo.readers.manifest import MANIFEST_SUFFIXES, read_manifest

    entries = read_manifest(path) if path.suffix.lower() in MANIFEST_SUFFIXES else []
    listed = (file for own_path, own in entries for file in (own_path, own.get("targets")))
    return [path, *filter(None, listed)]


def _check_free(file: Path, options: argparse.Namespace, flag: str) -> None:
    if not file.exists():
        return
    given = [vars(options).get(name) for name in _INPUTS]
    names = [
        name for each in given if each for name in (each if isinstance(each, list) else [each])
    ]
    sources = [path for name in names for path in _listed_files(Path(name).expanduser())]
    if file.is_dir():
        remedy = "give --out a file's name" if flag == "--out" else f"choose another {flag}"
        raise EmgzooError(f"{file}: is a folder; {remedy}")
    if any(file.resolve().is_relative_to(source.resolve()) for source in sources):
        raise EmgzooError(f"{file}: is an input of this command; choose another {flag}")
    if not options.overwrite:
        raise EmgzooError(f"{file}: already exists; choose another {flag}, or add --overwrite")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _held(file: Path, overwrite: bool, flag: str) -> Iterator[None]:
    from emgzoo.storage import locks

    lock = file.with_name(f".{file.name}")
    with ExitStack() as stack:
        for folder in reversed(file.parents):
            if not folder.exists():  # the lock makes it, and a refused command leaves nothing
                stack.callback(_remove_if_empty, folder)
        try:
            stack.enter_context(locks.locked(lock, 0))
        except locks.Busy:
            then = ", and will then replace it" if overwrite else ""
            warn_user(f"{file}: another command is writing it; this one waits{then}")
            patience = None if overwrite else locks.LONGER_THAN_A_LEASE
            try:
                stack.enter_context(locks.locked(lock, patience))
            except locks.Busy:
                raise EmgzooError(
                    f"{file}: another command is writing it; choose another {flag}"
                ) from None
        yield


def claim(path: str | Path, options: argparse.Namespace, flag: str = "--out") -> Output:
    """Keep other commands from `path` until this one ends."""
    _check_free(file := Path(path).expanduser(), options, flag)
    options.until_done.enter_context(_held(file, options.overwrite, flag))
    _check_free(file, options, flag)  # the one that held it may have written it
    return Output(file, options.overwrite)


def claim_out(options: argparse.Namespace) -> Output | None:
    if options.overwrite and not options.out:
        warn_user("--overwrite has no effect without --out")
    return claim(options.out, options) if options.out else None
