"""Finding the recordings in a file, folder or archive."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.readers import bids_tables, loading
from emgzoo.readers.columns.picking import listing, not_among
from emgzoo.readers.entries import Entry, Identity, Tar, Zip, tar_members
from emgzoo.readers.manifest import MANIFEST_SUFFIXES, read_manifest
from emgzoo.readers.options import WHOSE, ReadOptions, flag
from emgzoo.readers.patterns import match_pattern, plain_ids
from emgzoo.readers.registry import container_of, format_by_suffix, readers, recognise
from emgzoo.readers.source import Source, load_each
from emgzoo.readers.through_mne import is_raw, sheet_of_raw
from emgzoo.recording import Recording
from emgzoo.storage.files import PathLike
from emgzoo.storage.ids import Ids

_TAR = re.compile(r"\.(tar(\.(xz|gz|bz2))?|t[xg]z)$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX|~\$)")
_NO_RECORDING = re.compile(
    r"(licen[cs]e|readme|copying|changelog|citation|manifest|requirements|participants"
    r"|sha\d+sums|md5sums|arraymap|prefilter|label_dynamic|label_maintenance)(\W.*)?"
    r"|.*_(channels|electrodes|events|scans|sessions)\.tsv"
    r"|.*(-eve|[-_](epo|ave|ica|cov|annot|proj|trans|fwd|inv|src|bem))\.fif(\.gz)?",
    re.IGNORECASE,
)
# The header that stands for each kind of file of signal or markers.
_HEADERS = {".dat": ".hea", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_LONGEST_NOTE = 2**14
_LARGEST_SIDECAR = 2**20
_TABLE_ROW = re.compile(rb'\d"? ?[,;\t| ] *"?[-+]?\d|^ *[-+]?[\d.]+\r?$', re.MULTILINE)


def _natural(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _is_visible(relative: str) -> bool:
    return not _HIDDEN.search(relative)


def _may_be_recording(entry: Entry) -> bool:
    if not _is_visible(entry.member or entry.path.name):
        return False
    if entry.options.pattern:
        return match_pattern(entry, entry.options.pattern) is not None
    return bool(format_by_suffix(entry.suffix)) and not _NO_RECORDING.fullmatch(entry.place.name)


def _identified(entry: Entry) -> tuple[str | None, Identity]:
    """The file's dataset if it has one, and what its path says. The user's pattern comes first."""
    name, identity = recognise(entry) or (None, Identity())
    if entry.options.pattern and (stated := match_pattern(entry, entry.options.pattern)):
        given = {key: value for key, value in vars(stated).items() if value is not None}
        identity = replace(identity, **given)
    return name, identity


def _is_prose(entry: Entry) -> bool:
    """A short .txt file in which no line has numbers set out as a table's are."""
    if entry.suffix != ".txt":
        return False
    head = entry.read(_LONGEST_NOTE)
    return len(head) < _LONGEST_NOTE and not _TABLE_ROW.search(head.replace(b"\0", b""))


def _source(entry: Entry, name: str, identity: Identity) -> Source:
    files = [file.path for file in (entry, *readers()[name].companions(entry))]
    files += [Path(entry.options.targets)] if entry.options.targets else []
    found = entry.name, (*dict.fromkeys(files),), entry.member, name
    whose = identity.subject, identity.session, identity.exercise
    load = partial(loading.load, entry, name, identity)
    return Source(*found, *whose, entry.options, load, entry.picks)


def _inside(entry: Entry, archive: Zip | Tar) -> list[Source]:
    members = (entry.inside(name, archive) for name in archive.members)
    return _collect(list(filter(_may_be_recording, members)))


def _load_tar(entry: Entry) -> list[Recording]:
    def is_wanted(member: str, size: int) -> bool:
        inside = entry.inside(member, None)
        may_be_companion = size < _LARGEST_SIDECAR or inside.suffix in (*_HEADERS, ".mat", ".tsv")
        return _is_visible(member) and (may_be_companion or _may_be_recording(inside))

    sources = _inside(entry, Tar(entry.path, entry.name, is_wanted))
    return load_each(_narrow(sources, entry, entry.name), entry.name, as_one=True)


def _tar_source(entry: Entry) -> list[Source]:
    """A tar is one source. If it is named after the subject of its first file, all are theirs."""
    listed = (entry.inside(member, None) for member in tar_members(entry.path, entry.name))
    members = filter(_may_be_recording, listed)
    if (first := next(members, None)) is None:
        return []
    name, identity = _identified(first)
    name = name or entry.options.format or format_by_suffix(first.suffix) or "text"
    named = re.match(r"(?:.*?(?<![a-z])s(?:ub|ubject)?_?)?0*(\d+)", entry.path.name, re.IGNORECASE)
    subject = identity.subject
    if subject and not (named and named[1] == subject.lstrip("0")):
        subject = subject if all(_identified(m)[1].subject == subject for m in members) else None
    entry = replace(entry, picks=tuple(p for p in entry.picks if p != "subject" or not subject))
    return [replace(_source(entry, name, Identity(subject)), load=partial(_load_tar, entry))]


def _is_archive(name: str) -> bool:
    return name.lower().endswith(".zip") or _TAR.search(name) is not None


def _walk(folder: Entry) -> Iterator[Entry]:
    seen = set()
    for parent, folders, files in os.walk(folder.path, followlinks=True):
        real = Path(parent).resolve()
        if real in seen:  # reached again through a link
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(filter(_is_visible, folders))
        for file in files:
            path = Path(parent, file)
            entry = replace(folder, path=path, name=path.relative_to(folder.path).as_posix())
            if _may_be_recording(entry) or (_is_archive(file) and _is_visible(file)):
                yield entry


def _are_extras(others: list[Source], taken: list[Source]) -> bool:
    """Spreadsheets and the like are to be expected beside a dataset's files."""
    own = [readers()[name] for name in {source.format for source in taken}]
    suffixes = tuple(suffix for reader in own for suffix in reader.suffixes)
    return all(reader.identify for reader in own) and not any(
        source.name.lower().endswith(suffixes) or readers()[source.format].needs_mne
        for source in others
    )


def _collect(entries: list[Entry]) -> list[Source]:
    """The recordings among these files. Each later group counts only if the earlier are empty."""
    found, last_resort, auxiliary, misnamed, for_mne = groups = [list[Source]() for _ in range(5)]
    entries = [replace(entry, picks=WHOSE) for entry in entries] if entries[1:] else entries
    identified = {entry: _identified(entry) for entry in entries}
    # The later parts of a .fif, and whatever else a pattern matches beside a header.
    owners = [(e, readers()[name]) for e, (name, _) in identified.items() if name]
    owned = {c.place for e, reader in owners if reader.needs_mne for c in reader.companions(e)}
    for entry, (dataset, identity) in identified.items():
        inside, options = [], entry.options
        name = dataset or options.format or format_by_suffix(entry.suffix) or "text"
        reader = readers()[name]
        if entry.place in owned:
            continue
        if entry.member is None and _TAR.search(entry.name):
            inside = _tar_source(entry)
        elif entry.member is None and entry.suffix == ".zip":
            inside = _inside(entry, Zip(entry.path, entry.name))
        elif reader.needs_mne and (dataset or entry.suffix in reader.suffixes):
            inside = [_source(entry, name, identity)]
        elif dataset:
            (auxiliary if identity.auxiliary else found).append(_source(entry, name, identity))
        elif options.pattern or (entry.suffix in reader.suffixes and not _is_prose(entry)):
            (misnamed if reader.identify else inside).append(_source(entry, name, identity))
        for source in inside:
            reader = readers()[source.format]
            later = for_mne if reader.needs_mne else last_resort if reader.is_last_resort else found
            (found if options.pattern else later).append(source)
    taken = next(filter(None, groups), [])
    passed = [source for group in (last_resort, for_mne) if group is not taken for source in group]
    if passed and not _are_extras(passed, taken):
        warn_user(
            f"passed over {listing([source.name for source in passed])}, beside recordings "
            f"of other formats; to read them, name them or give {flag('format')}"
        )
    return sorted(taken, key=lambda source: _natural(source.name))


def _narrow(sources: list[Source], within: Entry, where: str) -> list[Source]:
    """Apply `subject` and `session`: a choice among several, and otherwise a label."""
    options = within.options
    if not sources and options.pattern:
        raise EmgzooError(
            f"{where}: no file's path ends as '{options.pattern}' does; correct {flag('pattern')}"
        )
    if not sources:
        raise EmgzooError(
            f"{where}: holds no {options.format or 'known'} recordings; "
            "name a file, or a folder or archive with .mat, .csv, .edf, .hea or .npz files"
        )
    for option in WHOSE:
        wanted = getattr(options, option)
        present = list(dict.fromkeys(filter(None, (getattr(s, option) for s in sources))))
        if wanted is None:
            continue
        meant = Ids(present).meant_by(wanted)
        is_choice = option in within.picks or f"{{{option}}}" in (options.pattern or "")
        if len(present) > 1 or (present and is_choice):
            sources = [source for source in sources if getattr(source, option) == meant]
            if not sources and option not in within.picks:
                raise not_among(where, option, wanted, present)
            continue
        if present and present[0] != meant:
            warn_user(f"{where}: is named as {option} {present[0]}, but labelled {wanted} as asked")
        sources = [replace(source, **{option: wanted}) for source in sources]
    return sources


def _load_renamed(source: Source, option: str, ids: dict[str, str]) -> list[Recording]:
    for recording in (recordings := source.load()):
        setattr(recording, option, ids.get(name := getattr(recording, option), name))
    return recordings


def _with_plain_ids(sources: list[Source], option: str, pattern: str) -> Iterator[Source]:
    tars = {s: tar_members(s.files[0], s.name) for s in sources if _TAR.search(s.name)}
    entries = [
        Entry(s.files[0], s.name, member=m) for s in sources for m in tars.get(s, [s.member])
    ]
    ids = plain_ids(option, entries, pattern)
    for source in sources:
        name, is_given = getattr(source, option), getattr(source.options, option)
        load = partial(_load_renamed, source, option, {} if is_given else ids)
        changes: dict[str, Any] = {option: ids.get(name, name), "load": load}
        yield replace(source, **changes)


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


def _listed_sources(manifest: Path, options: ReadOptions) -> list[Source]:
    """An entry's own options win. `subject` and `session` choose among the entries."""
    entries = read_manifest(manifest)
    for option in WHOSE:
        stated = list(dict.fromkeys(str(own[option]) for _, own in entries if option in own))
        if (wanted := getattr(options, option)) is None or not stated:
            continue
        meant = Ids(stated).meant_by(wanted)
        entries = [(path, own) for path, own in entries if str(own.get(option, meant)) == meant]
        if not entries:
            raise not_among(manifest, option, wanted, stated)
    sources = []
    for path, own in entries:
        if path.suffix.lower() in MANIFEST_SUFFIXES:
            raise EmgzooError(f"{manifest}: lists another manifest; list its recordings instead")
        try:
            merged = ReadOptions.from_keywords(options.given() | own)
        except EmgzooError as error:
            raise EmgzooError(f"{manifest}: {error}") from error
        picks = tuple(option for option in WHOSE if option not in own and len(entries) > 1)
        sources += find_sources(path, merged, picks)
    if not sources:
        asked = " and ".join(f"{k} '{v}'" for k, v in options.given().items() if k in WHOSE)
        raise EmgzooError(f"{manifest}: lists no recording of the {asked}; choose another")
    return sources


def _raw_source(raw: Any, options: ReadOptions) -> Source:
    name = next((Path(file).name for file in raw.filenames if file), "MNE's Raw")
    entry = Entry(Path(name), name, options, "")  # as if in an archive, so nothing lies beside it

    def load() -> list[Recording]:
        return loading.load(entry, "fif", identity, sheet_of_raw(raw, entry, ["MNE's Raw"]))

    for option in {"format", "pattern"} & options.given().keys():
        warn_user(f"{flag(option)} has no effect on a Raw; drop it")
    identity = bids_tables.identity(entry) or Identity()
    return Source(name, (), None, "fif", identity.subject, identity.session, None, options, load)


def find_sources(path: Any, options: ReadOptions, picks: tuple[str, ...] = ()) -> list[Source]:
    if options.targets is not None:
        options = replace(options, targets=str(_existing(options.targets)))
    raws = path if isinstance(path, list | tuple) else [path]
    if raws and all(map(is_raw, raws)):
        return [_raw_source(raw, options) for raw in raws]
    if not isinstance(path, str | os.PathLike):
        raise EmgzooError(
            f"cannot read values of type {type(path).__name__}; give a path or MNE's Raw. "
            "emgzoo.Recording takes arrays, and emgzoo.sklearn.EmgClassifier takes epochs"
        )
    found = _existing(path)
    if found.suffix.lower() in MANIFEST_SUFFIXES:
        return _listed_sources(found, options)
    entry = Entry(found, found.name, options, picks=picks)
    if found.is_dir():
        entries = [file for file in _walk(entry) if str(file.path) != options.targets]
        sources = _collect(entries)
    elif _is_archive(found.name):
        sources = _collect([entry])
    else:
        if entry.suffix in _HEADERS:
            entry = entry.beside(found.stem + _HEADERS[entry.suffix]) or entry
        dataset, identity = _identified(entry)
        name = dataset or options.format or container_of(entry)
        fits = not options.pattern or match_pattern(entry, options.pattern)
        sources = [_source(entry, name, identity)] if fits else []
    for option in WHOSE:
        if f"{{{option}}}" in (pattern := options.pattern or ""):
            sources = list(_with_plain_ids(sources, option, pattern))
    return _narrow(sources, entry, str(path))
