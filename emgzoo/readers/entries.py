"""Files on disk and inside archives, behind one type. No member is unpacked under its own name."""

import io
import posixpath
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import reporting_damage
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.storage.limits import check_limit, check_memory
from emgzoo.storage.text import decode

_HELD_UNMEASURED = 2**27  # bytes
_UNPACKED_UNASKED = 2**30
_TIGHTEST_PACKING = 100  # times; recordings pack to a tenth at best
_listed_tars: dict[tuple, list[str]] = {}


class Zip:
    """A zip whose directory is parsed once, however many members are read."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        with reporting_damage(name), zipfile.ZipFile(path) as archive:
            self.members = {
                _plain(member.filename): member
                for member in archive.infolist()
                if not member.is_dir()
            }

    @cached_property
    def _opened(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(self.path)

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "members": self.members}

    def read(self, member: str, size: int, name: str) -> bytes:
        claimed = self.members[member].file_size
        if size < 0:
            check_limit("recording_bytes", claimed, name)
        with reporting_damage(name), self._opened.open(self.members[member]) as stream:
            # A bounded read never inflates more than the directory claims.
            return stream.read(claimed if size < 0 else size)


class Tar:
    """A tar archive, read into memory in one pass, since a compressed one cannot seek."""

    def __init__(self, path: Path, name: str, wanted: Callable[[str, int], bool]) -> None:
        self.members: dict[str, bytes] = {}
        held, is_measured = 0, False
        with reporting_damage(name), tarfile.open(path) as archive:
            for member in _tar_files(archive, path, name):
                if not wanted(_plain(member.name), member.size):
                    continue
                check_limit("recording_bytes", held := held + member.size, name)
                if held > _HELD_UNMEASURED and not is_measured:
                    _measure(path, name, wanted)
                    is_measured = True
                if stream := archive.extractfile(member):
                    self.members[_plain(member.name)] = stream.read()
            # tarfile takes a cut between two members for the end; the checksum does not.
            archive.fileobj.read(2**20)

    def read(self, member: str, size: int, name: str) -> bytes:
        return self.members[member] if size < 0 else self.members[member][:size]


def _measure(path: Path, name: str, wanted: Callable[[str, int], bool]) -> None:
    """Refuse a large archive before it fills the memory, at the cost of going through it twice."""
    total = 0
    with tarfile.open(path) as archive:
        for member in _tar_files(archive, path, name):
            total += member.size if wanted(_plain(member.name), member.size) else 0
            check_limit("recording_bytes", total, name)
            check_memory(2 * total, name)  # the members, and then their recordings too


def _tar_files(archive: tarfile.TarFile, path: Path, name: str) -> Iterator[tarfile.TarInfo]:
    total, packed = 0, path.stat().st_size
    for member in archive:
        total += member.size + tarfile.BLOCKSIZE
        if total > max(_UNPACKED_UNASKED, _TIGHTEST_PACKING * packed):
            raise EmgzooError(
                f"{name}: its members unpack from {packed:,} bytes to {total:,} or more, as no "
                "recordings do; if that is intended, unpack it and name the files"
            )
        if member.isfile():
            yield member


def tar_members(path: Path, name: str) -> Iterator[str]:
    """Listing all of a compressed tar costs as much as reading it, so a whole list is kept."""
    with reporting_damage(name):
        status, members = path.stat(), []
        key = path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if key in _listed_tars:
            yield from _listed_tars[key]
            return
        with tarfile.open(path) as archive:
            for member in _tar_files(archive, path, name):
                members.append(_plain(member.name))
                yield members[-1]
        _listed_tars[key] = members


def _plain(member: str) -> str:
    return posixpath.normpath(member.replace("\\", "/")).lstrip("/")


@dataclass(frozen=True)
class Entry:
    """A file, or a member of the archive at `path`, and how to read it. Messages use `name`."""

    path: Path
    name: str
    options: ReadOptions = field(default_factory=ReadOptions, compare=False)
    member: str | None = None
    archive: Zip | Tar | None = field(default=None, compare=False)
    # It is one of several files, so these options pass it over if it says that it is another's.
    picks: tuple[str, ...] = field(default=(), compare=False)

    @property
    def place(self) -> PurePosixPath:
        """The whole path, as if archives were folders."""
        return PurePosixPath(self.path.as_posix(), self.member or "")

    @property
    def suffix(self) -> str:
        is_packed_fif = self.place.name.lower().endswith(".fif.gz")
        return ".fif.gz" if is_packed_fif else self.place.suffix.lower()

    @property
    def is_open(self) -> bool:
        """False for the member of a tar archive that has only been listed."""
        return self.member is None or self.archive is not None

    def inside(self, member: str, archive: Zip | Tar | None) -> "Entry":
        return replace(self, name=f"{self.name}/{member}", member=member, archive=archive)

    def beside(self, relative: str) -> "Entry | None":
        """The file at a path relative to this one's folder, if there is one."""
        name = posixpath.normpath(posixpath.join(posixpath.dirname(self.name), relative))
        if not self.is_open:
            return None
        if self.archive is None or self.member is None:
            path = Path(posixpath.normpath(self.place.parent / relative))
            return replace(self, path=path, name=name) if path.is_file() else None
        member = posixpath.normpath(posixpath.join(posixpath.dirname(self.member), relative))
        return replace(self, name=name, member=member) if member in self.archive.members else None

    def open(self) -> IO[bytes]:
        if self.archive is not None:
            return io.BytesIO(self.read())
        try:
            return self.path.open("rb")
        except OSError as error:
            raise EmgzooError(
                f"{self.name}: cannot be read ({error.strerror}); check the path and permissions"
            ) from None

    def read(self, size: int = -1) -> bytes:
        if self.archive is not None and self.member is not None:
            return self.archive.read(self.member, size, self.name)
        with self.open() as stream:
            if size < 0:
                check_limit("recording_bytes", self.path.stat().st_size, self.name)
            return stream.read(size)

    def text(self, encoding: str | None = None) -> str:
        return decode(self.read(), self.name, encoding, f"give {flag('encoding')}")


@dataclass(frozen=True)
class Identity:
    """What the path of a file says about it, by a dataset's naming scheme or the user's pattern."""

    subject: str | None = None
    session: str | None = None
    exercise: int | None = None
    auxiliary: bool = False  # read when named, passed over among other recordings
    gesture: str | None = None  # an id or a word, for the whole file
    repetition: int | None = None
    level: str | None = None
    folders: int = 0  # how many of the folders above the file are needed to tell it from others
