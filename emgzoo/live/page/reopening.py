"""Going on with an earlier recording. Its takes are copied to a new one, and it stays as it is."""

from pathlib import Path

from emgzoo.errors import EmgzooError
from emgzoo.live.page.station import Station
from emgzoo.live.page.takes import Marks, Take
from emgzoo.live.sources.base import Description
from emgzoo.readers.containers.emglive import Contents, contents_of
from emgzoo.readers.entries import Entry
from emgzoo.recording.naming import gesture_id
from emgzoo.storage.versions import PROMPTED


def _check_source(file: Path, contents: Contents, described: Description) -> None:
    header = contents.header
    then = Description("", header["channels"], header["rate"], unit=header["emg_unit"])
    names = tuple(header["channel_names"] or ())
    if str(then) != str(described) or names != (described.channel_names or ()):
        raise EmgzooError(
            f"{file}: holds {then}, and this source gives {described}, or under other names; "
            "start again with the source as it was"
        )
    if len({header["kind"], described.kind} - {None}) > 1:
        raise EmgzooError(
            f"{file}: holds {header['kind']} signal, but this source gives {described.kind}; "
            "start again with the source as it was"
        )


def reopen(file: Path, station: Station, described: Description) -> None:
    """All that can be refused is, before anything is written."""
    logbook, repertoire, who = station.logbook, station.repertoire, station.settings.who
    if logbook.takes:  # it may be the very one
        logbook.takes.written()
    contents = contents_of(Entry(file, str(file)), [])
    header = contents.header
    if not contents.takes:
        raise EmgzooError(f"{file}: has no finished prompt; choose another recording")
    with PROMPTED.reading(file):
        _check_source(file, contents, described)
        stated = {name: header[name] for name in ("subject", "session") if header.get(name)}
        if len({stated.get("subject"), who.get("subject")} - {None}) > 1:
            raise EmgzooError(
                f"is of subject {stated['subject']}, and not {who['subject']}; choose another"
            )
        ids = {}
        for label in sorted({take["gesture"] for take in contents.takes}):
            word = (header["gesture_names"] or {}).get(str(label), str(label))
            repertoire = repertoire.with_word(word)
            ids[label] = gesture_id(word, repertoire.names) or 0
    station.repertoire = repertoire
    takes = logbook.begin_recording(described, repertoire, stated | who)
    for each in contents.takes:
        samples, at = contents.emg[each["start"] : each["stop"]], takes.samples
        on, off = (at + each[mark] - each["start"] for mark in ("on", "off"))
        take = Take(ids[each["gesture"]], each["repetition"])
        takes.begin(take, marks := Marks(at, on, off, at + len(samples)))
        takes.add_samples(samples)
        takes.finish(take, marks, samples, samples, each.get("is_used"))
