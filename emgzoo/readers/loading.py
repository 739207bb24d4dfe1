"""From one file to its Recordings: the reader, then the steps that follow every reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.readers.columns.assembly import assemble
from emgzoo.readers.columns.picking import select
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.readers.reader import Found, Layout
from emgzoo.readers.registry import container_of, readers
from emgzoo.recording import Recording


def _layout(opened: Any, container: str, options: ReadOptions) -> Layout:
    """The one that `format` names, or that recognises the file, or else the container's own."""
    offered = {
        name: r.layouts[container] for name, r in readers().items() if container in r.layouts
    }
    if options.format in offered:
        return offered[options.format]
    fitting = (layout for layout in offered.values() if layout.recognises(opened, options))
    return next(fitting, offered[container])


def _read(entry: Entry, name: str, options: ReadOptions) -> list[Sheet | Recording]:
    reader, found = readers()[name], list[Found]()
    if reader.load:
        found.append(reader.load(entry, options))
    else:
        container = name if reader.open else container_of(entry)
        host = readers()[container]
        container = host.opens_as or container
        if host.open is None or not (reader.open or container in reader.layouts):
            raise EmgzooError(f"{entry.name}: is no {name} file; correct or drop {flag('format')}")
        for opened in host.open(entry, options):
            found.append(_layout(opened, container, options).read(opened, options))
    return [part for each in found for part in (each if isinstance(each, list) else [each])]


def _read_targets(options: ReadOptions) -> Sheet | None:
    if options.targets is None:
        return None
    path = Path(options.targets)
    entry = Entry(path, path.name)
    sheet, *_ = _read(entry, container_of(entry), replace(options, format=None))
    assert isinstance(sheet, Sheet)  # with targets given, nothing is taken for a dataset
    return sheet


def _pick_channels(recording: Recording, options: ReadOptions) -> dict[str, Any]:
    if options.emg is None:
        return {}
    names = recording.channel_names or tuple(f"emg:{i}" for i in range(recording.channels))
    chosen = select(options.emg, [(name, "emg") for name in names], "emg", recording.source)
    return {
        "emg": recording.emg[:, chosen],
        "channel_names": recording.channel_names and tuple(names[i] for i in chosen),
        "grid": recording.grid if chosen == list(range(recording.channels)) else None,
    }


def load(entry: Entry, name: str, options: ReadOptions) -> list[Recording]:
    (found,) = _read(entry, name, options)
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
    for option in ("kind", "subject", "session", "grid"):
        if getattr(options, option) is not None:
            changes[option] = getattr(options, option)
    recording = replace(recording, **changes) if changes else recording
    recording.source = Path(entry.path.name, entry.member or "").as_posix()
    return [recording]
