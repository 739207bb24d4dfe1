"""Finding the recordings in a file, folder or archive."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from emgzoo.errors import EmgzooError
from emgzoo.files import PathLike
from emgzoo.readers import loading
from emgzoo.readers.columns.picking import listing
from emgzoo.readers.entries import Entry, Identity, Tar, Zip, first_tar_member
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.readers.registry import container_of, format_by_suffix, readers, recognise
from emgzoo.readers.source import Source
from emgzoo.recording import Recording

_TAR = re.compile(r"\.(tar(\.(xz|gz|bz2))?|t[xg]z)$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX|~\$)")
_NO_RECORDING = re.compile(
    r"(licen[cs]e|readme|copying|changelog|citation|manifest|requirements|participants"
    r"|sha\d+sums|md5sums|arraymap|prefilter|label_dynamic|label_maintenance)(\W.*)?"
    r"|.*_(channels|electrodes|events|scans|sessions)\.tsv",
    re.IGNORECASE,
)
_LONGEST_NOTE = 2**14
_TABLE_ROW = re.compile(rb'\d"? ?[,;\t| ] *"?[-+]?\d|^ *[-+]?[\d.]+\r?$', re.MULTILINE)


def _natural(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _is_visible(relative: str) -> bool:
    return not _HIDDEN.search(relative)


def _may_be_recording(relative: str) -> bool:
    place = PurePosixPath(relative)
    known = format_by_suffix(place.suffix.lower()) is not None
    return known and _is_visible(relative) and not _NO_RECORDING.fullmatch(place.name)


def _is_prose(entry: Entry) -> bool:
    """A short .txt file in which no line has numbers set out as a table's are."""
    if entry.suffix != ".txt":
        return False
    head = entry.read(_LONGEST_NOTE)
    return len(head) < _LONGEST_NOTE and not _TABLE_ROW.search(head.replace(b"\0", b""))


def _source(entry: Entry, name: str, identity: Identity, options: ReadOptions) -> Source:
    companions = (*readers()[name].companions(entry), *identity.companions)
    files = [entry.path, *(companion.path for companion in companions)]
    if options.targets is not None:
        files.append(Path(options.targets))
    return Source(
        entry.name,
        tuple(dict.fromkeys(files)),
        entry.member,
        name,
        identity.subject,
        identity.session,
        identity.exercise,
        partial(loading.load, entry, name, options),
    )


def _members(entry: Entry, archive: Zip | Tar) -> list[Entry]:
    return [entry.inside(name, archive) for name in archive.members if _may_be_recording(name)]


def _load_tar(entry: Entry, options: ReadOptions) -> list[Recording]:
    members = _members(entry, Tar(entry.path, entry.name, _is_visible))
    sources = _narrow(_collect(members, options), options, entry.name)
    return [recording for source in sources for recording in source.load()]


def _tar_source(entry: Entry, options: ReadOptions) -> Source | None:
    """Listing a compressed tar costs as much as reading it, so its first file speaks for it."""
    member = first_tar_member(entry.path, entry.name, _may_be_recording)
    if member is None:
        return None
    first = entry.inside(member, None)
    plain = options.format or format_by_suffix(first.suffix) or "text"
    name, identity = recognise(first, options) or (plain, Identity())
    named = re.search(r"(?<![a-z])s(?:ubject)?_?0*(\d+)", entry.path.name, re.IGNORECASE)
    subject = identity.subject if named and named[1] == identity.subject else None
    source = _source(entry, name, Identity(subject), options)
    return replace(source, _loader=partial(_load_tar, entry, options))


def _is_archive(name: str) -> bool:
    return name.lower().endswith(".zip") or _TAR.search(name) is not None


def _walk(folder: Path) -> Iterator[Entry]:
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in seen:  # reached again through a link
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(filter(_is_visible, folders))
        for file in files:
            path = Path(parent, file)
            if _may_be_recording(file) or (_is_archive(file) and _is_visible(file)):
                yield Entry(path, path.relative_to(folder).as_posix())


def _collect(entries: list[Entry], options: ReadOptions) -> list[Source]:
    found: list[Source] = []
    auxiliary: list[Source] = []
    unnamed: list[Source] = []
    for entry in entries:
        if entry.member is None and _TAR.search(entry.name):
            found += filter(None, [_tar_source(entry, options)])
        elif entry.member is None and entry.suffix == ".zip":
            found += _collect(_members(entry, Zip(entry.path, entry.name)), options)
        elif dataset := recognise(entry, options):
            group = auxiliary if dataset[1].auxiliary else found
            group.append(_source(entry, *dataset, options))
        elif options.format is None or entry.suffix in readers()[options.format].suffixes:
            name = options.format or format_by_suffix(entry.suffix) or "text"
            group = unnamed if readers()[name].identify else found
            if not _is_prose(entry):
                group.append(_source(entry, name, Identity(), options))
    return sorted(found or auxiliary or unnamed, key=lambda source: _natural(source.name))


def _narrow(sources: list[Source], options: ReadOptions, where: str) -> list[Source]:
    """Apply `subject` and `session`: a choice among several, and otherwise a label."""
    if not sources:
        raise EmgzooError(
            f"{where}: holds no {options.format or 'known'} recordings; "
            "name a file, or a folder or archive with .mat, .csv, .edf, .hea or .npz files"
        )
    for option in ("subject", "session"):
        wanted = getattr(options, option)
        present = list(dict.fromkeys(filter(None, (getattr(s, option) for s in sources))))
        if wanted is None:
            continue
        if len(present) > 1:
            plain = re.sub(r"^[sS]?0*(?=\d+$)", "", wanted)
            sources = [source for source in sources if getattr(source, option) == plain]
            if not sources:
                raise EmgzooError(
                    f"{where}: has no {option} '{wanted}'; "
                    f"set {flag(option)} to one of {listing(present)}"
                )
        else:
            sources = [replace(source, **{option: wanted}) for source in sources]
    return sources


def _existing(path: PathLike) -> Path:
    try:
        found = Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100 - keeps link names
        if found.is_dir() or found.is_file():
            return found
        header = found.with_name(f"{found.name}.hea")  # WFDB users name records without it
        if header.is_file():
            return header
    except (OSError, RuntimeError, TypeError, ValueError):
        pass
    raise EmgzooError(f"{path}: no such file or folder; check the path")


def find_sources(path: PathLike, options: ReadOptions) -> list[Source]:
    found = _existing(path)
    if options.targets is not None:
        options = replace(options, targets=str(_existing(options.targets)))
    entry = Entry(found, found.name)
    if found.is_dir():
        entries = [file for file in _walk(found) if str(file.path) != options.targets]
        sources = _collect(entries, options)
    elif _is_archive(found.name):
        sources = _collect([entry], options)
    else:
        entry = (entry.suffix == ".dat" and entry.beside(f"{found.stem}.hea")) or entry
        name, identity = recognise(entry, options) or (
            options.format or container_of(entry),
            Identity(),
        )
        sources = [_source(entry, name, identity, options)]
    return _narrow(sources, options, str(path))
