"""The posture that each prompt asks for. docs/less-calibration.md describes the CSV form."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from emgzoo.errors import EmgzooError
from emgzoo.postures.movements import OF_SINGLE_DIGITS, OF_WRIST_AND_GRASPS, Movement, parts_of
from emgzoo.recording.arrays import POSTURE_UNIT, numbered_names
from emgzoo.recording.words import fold
from emgzoo.storage.files import PathLike
from emgzoo.storage.provenance import Provenance
from emgzoo.storage.text import read_text

UNIT = POSTURE_UNIT
REST = 0
# A trace is of a movement whose muscles are active from 0 to this many seconds.
ACTIVE_SECONDS = 3.0
TIMES = np.arange(-20, 61) / 10
_LAG_SECONDS, _RAMP_SECONDS = 0.15, 0.12  # of a hand behind its muscles
SHIPPED = {"fingers": Path(__file__).with_name("fingers.csv")}
NOMINAL = {"nominal-fingers": OF_SINGLE_DIGITS, "nominal-wrist-grasps": OF_WRIST_AND_GRASPS}
_ID_TITLES, _NAME_TITLES = ("gesture", "id", "prompt"), ("name", "word")


@dataclass(frozen=True, eq=False)
class Postures:
    joints: list[str]
    names: dict[int, str]  # of the movements, without rest; a bare id is named by its digits
    rest: np.ndarray  # (joints,)
    traces: dict[int, np.ndarray]  # (TIMES, joints) for each movement

    def held(self, movement: int) -> np.ndarray:
        """The posture at the height of a movement."""
        if movement == REST:
            return self.rest
        trace = self.traces[movement]
        return trace[np.linalg.norm(trace - self.rest, axis=1).argmax()]

    def to_plain(self) -> dict[str, Any]:
        movements = [[i, self.names[i], x.round(4).tolist()] for i, x in self.traces.items()]
        return {"joints": self.joints, "rest": self.rest.tolist(), "movements": movements}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Postures":
        names = {i: name for i, name, _ in plain["movements"]}
        traces = {i: np.array(trace, float) for i, _, trace in plain["movements"]}
        return cls(list(plain["joints"]), names, np.array(plain["rest"], float), traces)

    def to_csv(self) -> str:
        rows: list[list[Any]] = [["gesture", "name", "time", *self.joints]]
        rows.append([REST, "rest", "", *self.rest.round(3) + 0.0])
        for i, trace in self.traces.items():
            pairs = zip(TIMES, trace.round(3) + 0.0, strict=True)
            rows += [[i, self.names[i], time, *values] for time, values in pairs]
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        return text.getvalue()


PostureSource = PathLike | Mapping[int, Sequence[float]] | Postures


def postures_of(provenance: Provenance) -> Postures | None:
    """The table that a model was calibrated with, if it was calibrated on prompts."""
    plain = provenance.get("postures")
    return Postures.from_plain(plain) if plain else None


def _trace(rows: np.ndarray, rest: np.ndarray, place: str) -> np.ndarray:
    """`rows` is (rows, 1 + joints), with the time first. One row without a time is a hold."""
    times, values = rows[:, 0], rows[:, 1:]
    if len(rows) == 1:
        rising, falling = TIMES - _LAG_SECONDS, ACTIVE_SECONDS + _LAG_SECONDS - TIMES
        share = expit(rising / _RAMP_SECONDS) * expit(falling / _RAMP_SECONDS)
        return rest + share[:, None] * (values[0] - rest)
    if not (np.diff(times) > 0).all():
        raise EmgzooError(
            f"{place} has several rows; give it one, or give each a time, in ascending order"
        )
    return np.stack([np.interp(TIMES, times, column) for column in values.T], axis=1)


def _built(
    joints: list[str], names: dict[int, str], rows: dict[int, list[list[float]]], source: str
) -> Postures:
    resting = np.array(rows.pop(REST, [[0.0] * (len(joints) + 1)]))
    if not rows or len(resting) > 1:
        raise EmgzooError(f"{source}: give at most one row for rest, id 0, and some other posture")
    rest = resting[0, 1:]
    traces = {i: _trace(np.array(rows[i]), rest, f"{source}: gesture {i}") for i in sorted(rows)}
    if not any(np.ptp(trace, axis=0).any() for trace in traces.values()):
        raise EmgzooError(f"{source}: every posture is the same as rest; give other values")
    return Postures(joints, {i: names.get(i) or str(i) for i in traces}, rest, traces)


def _from_mapping(given: Mapping[int, Sequence[float]]) -> Postures:
    try:
        values = np.array(list(given.values()), float)
        is_sound = values.ndim == 2 and values.size and np.isfinite(values).all()
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound or not all(isinstance(i, int | np.integer) and i >= 0 for i in given):
        raise EmgzooError(
            "postures must map each gesture's id to one number for each joint, such as "
            "{1: [1, 0], 2: [0, 1]}"
        )
    rows = {int(i): [[np.nan, *row]] for i, row in zip(given, values, strict=True)}
    return _built(numbered_names("angles", values.shape[1]), {}, rows, "postures")


def _from_movements(movements: Sequence[Movement], source: str) -> Postures:
    joints = parts_of(movement.pose for movement in movements)
    numbered = dict(enumerate(movements, 1))
    rows = {i: [[np.nan, *(m.pose.get(j, 0) for j in joints)]] for i, m in numbered.items()}
    return _built(joints, {i: movement.name for i, movement in numbered.items()}, rows, source)


def _number(cell: str, title: str, place: str) -> float:
    try:
        if np.isfinite(value := float(cell.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise EmgzooError(f"{place} has {cell[:40]!r} under '{title}'; give a number")


def _cells(path: Path) -> list[tuple[int, list[str]]]:
    """Each row that is not empty or a comment, with the number of its line."""
    lines = read_text(path).split("\n")
    kept = ["" if line.lstrip('" ').startswith(("#", "sep=")) else line for line in lines]
    heading = next((line for line in kept if line.strip()), "")
    reader = csv.reader(kept, delimiter=max(",;\t", key=heading.count), skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise EmgzooError(f"{path}: is not a CSV file ({error}); save it as one") from None
    return [(line, row) for line, row in rows if any(row)]


def _from_csv(path: Path) -> Postures:
    (_, titles), *body = _cells(path) or [(0, [])]
    titles = titles[: max((i + 1 for i, title in enumerate(titles) if title), default=0)]
    keys = [fold(title) for title in titles]
    own, name, time = (
        next((i for i, key in enumerate(keys) if key in wanted), None)
        for wanted in (_ID_TITLES, _NAME_TITLES, ("time",))
    )
    joints = [i for i in range(len(titles)) if i not in (own, name, time)]
    if own is None or not joints or len(set(keys)) < len(keys) or not all(keys):
        raise EmgzooError(
            f"{path}: its first line must name a column 'gesture', perhaps 'name', and then each "
            "joint once; docs/less-calibration.md has an example"
        )
    names: dict[int, str] = {}
    rows: dict[int, list[list[float]]] = {}
    for line, cells in body:
        place = f"{path}: line {line}"
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise EmgzooError(f"{place} has {len(cells)} cells, not {len(titles)}; complete it")
        if (label := _number(cells[own], titles[own], place)) % 1 or label < 0:
            raise EmgzooError(f"{place} has gesture {label:g}; give a whole number from 0")
        when = _number(cells[time], "time", place) if time is not None and cells[time] else np.nan
        values = [_number(cells[i], titles[i], place) for i in joints]
        rows.setdefault(int(label), []).append([when, *values])
        names.setdefault(int(label), "" if name is None else cells[name])
    return _built([titles[i] for i in joints], names, rows, str(path))


def load_postures(source: PostureSource) -> Postures:
    """From a table's name, a CSV file, or a mapping from each gesture's id to its joints."""
    if isinstance(source, Postures):
        return source
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if isinstance(source, str) and source in NOMINAL:
        return _from_movements(NOMINAL[source], source)
    is_path = isinstance(source, str | os.PathLike)
    if not is_path or not (path := SHIPPED.get(str(source), Path(source).expanduser())).is_file():
        raise EmgzooError(
            f"{source if is_path else 'postures'}: no such table of postures; give "
            f"{', '.join([*SHIPPED, *NOMINAL])}, a CSV file, or in Python a dict from each "
            "gesture's id to its joints"
        )
    return _from_csv(path)
