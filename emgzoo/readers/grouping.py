"""A table with columns for the subject, session or exercise, as a sheet for each of those."""

import re
from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import undecided
from emgzoo.readers.columns.choosing import picked
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, Sheet, words_of
from emgzoo.readers.datasets.ninapro import RENUMBERED, continuing_movement_ids
from emgzoo.readers.options import ReadOptions
from emgzoo.recording.words import fold

_KEY = re.compile(
    r"((?P<subject>subject|subj|participant|person|patient|user)|(?P<session>session)"
    r"|(?P<exercise>exercise)) ?(id|no|nr|num|number|name)?"
)
_FEWEST_ROWS = 8  # of a part, on average


def _name(column: Column) -> str:
    return " ".join(words_of(column.name.rpartition(".")[2]))


def _keys(sheet: Sheet, options: ReadOptions) -> dict[str, Column]:
    """Those that the user has not taken for something else. An exercise matters only to labels."""
    rows = max(map(len, sheet.columns), default=0)
    given = (options.gesture, options.repetition, options.force_level, options.emg)
    keys = {
        key: column
        for column in sheet.columns[::-1]
        if (found := _KEY.fullmatch(_name(column))) and len(column) == rows and column.filled.any()
        for key in ("subject", "session", "exercise")
        if found[key] and not any(column in picked(sheet, wanted) for wanted in given)
    }
    if not (options.gesture or any(role_by_name(c.name, None) == "gesture" for c in sheet.columns)):
        keys.pop("exercise", None)
    return dict(sorted(keys.items(), reverse=True))


def _changes(key: Column) -> dict[int, str]:
    """The id that begins at each row. An empty cell repeats the one above, as merged cells do."""
    rows = np.flatnonzero(key.filled)
    cells = [np.nan_to_num(key.values[rows]), *([] if key.words is None else [key.words[rows]])]
    begins = rows[np.r_[True, np.any([each[1:] != each[:-1] for each in cells], axis=0)]]
    ids, spellings, latest = {}, dict[str, str](), None
    for row in begins.tolist():
        cell = (key.words is not None and key.words[row]) or f"{key.values[row]:.15g}"
        if (name := spellings.setdefault(fold(cell), cell)) != latest:
            ids[row] = latest = name
    return ids


def _settle_movements(parts: list[tuple[str, Sheet]], options: ReadOptions) -> None:
    """Ninapro's ids start again in each exercise. Other tables' may, or may not."""
    ids: dict[tuple[str, str], set[float]] = defaultdict(set)
    for exercise, part in parts:
        labels = [c for c in part.columns if role_by_name(c.name, None) == "gesture"]
        ninapros = [c for c in labels if re.fullmatch("(re)?stimulus", _name(c))]
        for column in ninapros if exercise.isdecimal() else ():
            running = continuing_movement_ids(column.values, None, int(exercise))
            if running is not column.values:
                column.values = running
                part.notes.append(RENUMBERED)
        for column in ninapros or labels:
            ids[column.name, exercise] |= set(np.unique(column.values[column.values > 0]))
    for (name, one), (same, other) in combinations(ids, 2):
        if (
            name == same
            and ids[name, one] & ids[name, other]
            and not (options.gesture or options.part)
        ):
            readings = {
                f"--gesture '{name}'": "if an id is the same gesture in both",
                f"--part 'exercise {one}'": "to read one exercise",
            }
            found = f"the exercises {one} and {other} use the same ids in '{name}'"
            raise undecided(parts[0][1].source, found, readings)


def split_by_keys(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    if not (keys := _keys(sheet, options)):
        return [sheet]
    changes, rows = {key: _changes(c) for key, c in keys.items()}, max(map(len, sheet.columns))
    varying = [key for key, ids in changes.items() if len(ids) > 1]
    cuts = sorted({0, rows}.union(*(list(ids)[1:] for ids in changes.values())))
    targets = ("angles", "force", "gesture")
    apart = [c for c in sheet.columns if len(c) != rows and role_by_name(c.name, None) in targets]
    if varying and (apart or len(cuts) * _FEWEST_ROWS > rows):
        cause = f"'{apart[0].name}' has other rows" if apart else "its rows are shuffled"
        raise EmgzooError(
            f"{sheet.source}: has several {varying[0]}s, and {cause}; save a file for each, with "
            "its rows in the order of time"
        )
    for column in keys.values():
        column.role = "other"
    parts, now = [], {key: next(iter(ids.values())) for key, ids in changes.items()}
    for start, stop in pairwise(cuts):
        now = {key: ids.get(start, now[key]) for key, ids in changes.items()}
        if varying and stop - start == 1:
            raise EmgzooError(
                f"{sheet.source}: {sheet.where(start)} alone is of the {varying[0]} "
                f"'{now[varying[0]][:40]}'; mend or delete it"
            )
        part = sheet.rows(slice(start, stop)) if varying else sheet
        part.subject = now.get("subject", part.subject)
        part.session = now.get("session", part.session)
        named = filter(None, [sheet.part, *(f"{key} {now[key]}" for key in varying)])
        part.part = ", ".join(named) or None
        parts.append((now.get("exercise", ""), part))
    _settle_movements(parts, options)
    return [part for _, part in parts]
