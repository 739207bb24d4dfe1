"""Folders that LibEMG's screen-guided training writes: one file for each class and repetition."""

import json
import re

from emgzoo.readers.checks import reporting_damage
from emgzoo.readers.columns.roles import is_clock
from emgzoo.readers.containers.text import Document, named_sheet
from emgzoo.readers.reader import Entry, Identity, Reader, Sheet

_NAME = re.compile(
    r"(?:C_(?P<class>\d+)_R_(?P<repetition>\d+)|R_(?P<repetition_1>\d+)_C_(?P<class_1>\d+))"
    r"(?:_(?P<sensor>[a-z]+))?\.csv",
    re.IGNORECASE,
)


def _listing(entry: Entry) -> tuple[Entry, ...]:
    return (*filter(None, map(entry.beside, ["collection_details.json", "metadata.json"])),)[:1]


def _class_names(listing: Entry) -> dict[int, str] | None:
    """Version 1 and later keep a map of classes; earlier ones describe each file."""
    with reporting_damage(listing.name):
        stated = json.loads(listing.text())
        if "class_map" in stated:
            return {int(key): str(name) for key, name in stated["class_map"].items()}
        files = [file for file in stated.values() if isinstance(file, dict)]
        names = {int(f["class_idx"]): str(f["class_name"]) for f in files if "class_name" in f}
    return names or None


def identify(entry: Entry) -> Identity | None:
    name = _NAME.fullmatch(entry.place.name)
    if name is None:
        return None
    return Identity(
        auxiliary=(name["sensor"] or "emg").casefold() != "emg",
        gesture=str(int(name["class"] or name["class_1"])),
        repetition=int(name["repetition"] or name["repetition_1"]),
    )


def load(entry: Entry) -> Sheet:
    sheet = named_sheet(Document.of_entry(entry))
    for column in sheet.columns:
        # At rest a channel can stay at one value, which must not be taken for a label.
        if not column.named and column.is_numeric and not is_clock(column.values):
            column.role = "emg"
    sheet.gesture_names = next(map(_class_names, _listing(entry)), None)
    sheet.notes.insert(0, "LibEMG recording")
    return sheet


READER = Reader((".csv",), load=load, identify=identify, companions=_listing)
