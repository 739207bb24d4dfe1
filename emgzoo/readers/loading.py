"""From one file to its Recordings: the reader, then the steps that follow every reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.readers.checks import check_plausible
from emgzoo.readers.columns.assembly import assemble
from emgzoo.readers.columns.picking import not_among, select
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.entries import Entry, Identity
from emgzoo.readers.grouping import split_by_keys
from emgzoo.readers.labels import (
    check_spelling,
    give_rest_to_repetitions,
    leave_out_labels,
    take_labels_from_path,
)
from emgzoo.readers.options import WHOSE, ReadOptions, flag
from emgzoo.readers.reader import Found, Layout
from emgzoo.readers.registry import container_of, readers
from emgzoo.recording import Recording
from emgzoo.recording.channels import channel_fields
from emgzoo.recording.words import fold
from emgzoo.storage.ids import Ids

Part = Sheet | Recording
OWN_FORMATS = ("saved", "emglive")  # nothing in them is guessed, so they always open


def _layout(opened: Any, container: str, asked: str | None) -> Layout:
    """The one that `format` names, or that recognises the file, or else the container's own."""
    offered = {
        name: r.layouts[container] for name, r in readers().items() if container in r.layouts
    }
    if asked in offered:
        return offered[asked]
    fitting = (layout for layout in offered.values() if layout.recognises(opened))
    return next(fitting, offered[container])


def _read(entry: Entry, name: str) -> list[Part]:
    reader, found = readers()[name], list[Found]()
    if reader.load:
        found.append(reader.load(entry))
    else:
        container = name if reader.open else container_of(entry)
        host = readers()[container]
        container = host.opens_as or container
        if host.open is None or not (reader.open or container in reader.layouts):
            raise EmgzooError(f"{entry.name}: is no {name} file; correct or drop {flag('format')}")
        for opened in host.open(entry):
            found.append(_layout(opened, container, entry.options.format).read(opened))
    return [part for each in found for part in (each if isinstance(each, list) else [each])]


def _read_targets(options: ReadOptions) -> Sheet | None:
    if options.targets is None:
        return None
    path = Path(options.targets)
    entry = Entry(path, path.name, replace(options, format=None))
    sheet, *others = _read(entry, container_of(entry))
    assert isinstance(sheet, Sheet)  # with targets given, nothing is taken for a dataset
    if others or split_by_keys(sheet, options)[1:]:
        raise EmgzooError(f"{entry.name}: has several parts or people; save a file for each")
    return sheet


def _pick_channels(recording: Recording, options: ReadOptions) -> dict[str, Any]:
    if options.emg is None:
        return {}
    names = recording.channel_names or tuple(f"emg:{i}" for i in range(recording.channels))
    chosen = select(options.emg, [(name, "emg") for name in names], "emg", recording.source)
    return channel_fields(recording, chosen)


def _chosen_parts(parts: list[Part], entry: Entry) -> list[Part]:
    """By a name, which several may have among theirs, or else by a number."""
    names, asked = [getattr(part, "part", None) or "" for part in parts], entry.options.part
    if asked is None or not all(names):
        return parts
    places = [i for i, name in enumerate(names) if f", {fold(asked)}," in f", {fold(name)},"]
    if not (places := places or [i for i in range(len(parts)) if str(i + 1) == asked]):
        raise not_among(entry.name, "part", asked, names)
    return [parts[i] for i in places]


def _whose(parts: list[Part], option: str, entry: Entry, identity: Identity) -> list[Part]:
    """`subject` or `session` picks among those that the content states, and otherwise labels."""
    wanted, by_path = getattr(entry.options, option), getattr(identity, option)
    stated = list(dict.fromkeys(filter(None, (getattr(part, option) for part in parts))))
    if len(stated) < 2 and not (stated and option in entry.picks and not by_path):
        for part in parts:
            setattr(part, option, wanted or by_path or getattr(part, option))
        return parts
    if wanted is None:
        return parts
    meant = Ids(stated).meant_by(wanted)
    if meant not in stated and option not in entry.picks:
        raise not_among(entry.name, option, wanted, stated)
    return [part for part in parts if getattr(part, option) == meant]


def _idle_options(found: Part, name: str, options: ReadOptions) -> list[str]:
    """The given options that cannot affect this file."""
    idle = [] if options.targets else ["targets_time", "targets_time_unit"]
    if isinstance(found, Recording):
        idle += ["time_unit", "max_gap", "targets_rate", "targets_fill", "gesture_names", "part"]
        idle += ["database"] * (name not in ("ninapro", "capgmyo", "mat"))
        idle += ["joints"] * (name not in ("ninapro", "mat"))
    else:
        idle += ["database", *["part"] * (found.part is None)]
        timed = any(column.time for column in found.columns)
        idle += ["time_unit"] * (not timed)
    if options.targets is None and not set(readers()[name].suffixes) & {".csv", ".txt", ".xlsx"}:
        idle += ["encoding", "separator", "decimal"]
    return [option for option in idle if getattr(options, option) is not None]


def _as_recording(found: Part, entry: Entry, name: str) -> Recording:
    options = entry.options
    if isinstance(found, Recording):
        if option := options.column_option():
            raise EmgzooError(
                f"{entry.name}: {name} files bring their own targets; drop {flag(option)}, or "
                f"give --format {container_of(entry)} to choose the columns yourself"
            )
        recording, changes = found, _pick_channels(found, options)
    elif options.joints is not None:
        raise EmgzooError(
            f"{entry.name}: joints picks Ninapro's glove sensors; here, give {flag('angles')}"
        )
    else:
        recording, changes = assemble(found, _read_targets(options), options), {}
    for option in _idle_options(found, name, options):
        warn_user(f"{flag(option)} has no effect on these {name} files; drop it")
    changes |= {k: v for k, v in options.given().items() if k in ("kind", "grid", "rings")}
    return replace(recording, **changes) if changes else recording


def load(
    entry: Entry, name: str, identity: Identity, sheet: Sheet | None = None
) -> list[Recording]:
    """One recording, or one for each part. `sheet` is the content, if that is in no file."""
    found, options, parts = [sheet] if sheet else _read(entry, name), entry.options, list[Part]()
    for each in found:
        parts += split_by_keys(each, options) if isinstance(each, Sheet) else [each]
    chosen = parts
    for option in WHOSE:
        chosen = _whose(chosen, option, entry, identity)
    chosen = chosen and _chosen_parts(chosen, entry)
    if options.targets and len(chosen) > 1 and len(parts) > len(found):
        raise EmgzooError(
            f"{entry.name}: has {len(chosen)} parts for one file of targets; choose one with "
            f"{flag('subject')}, --session or --part"
        )
    folders = 0 if entry.member else identity.folders
    source = Path(*entry.path.parts[-1 - folders :], entry.member or "").as_posix()
    recordings = []
    for part in chosen:
        recording = _as_recording(part, entry, name)
        title = getattr(part, "part", None) if len(parts) > 1 or options.part else None
        recording.source = f"{source} ({title})" if title else source
        take_labels_from_path(recording, identity, options)
        if is_inferred := isinstance(part, Sheet) and name not in OWN_FORMATS:
            give_rest_to_repetitions(recording)
        leave_out_labels(recording, options)
        if is_inferred:
            check_spelling([recording], options)
        if is_inferred and options.rate is None:
            check_plausible(recording.rate, str(recording.kind), entry.name)
        recordings.append(recording)
    return recordings
