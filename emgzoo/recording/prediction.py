"""What a model gives back."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.recording.arrays import CONTINUOUS_TARGETS, DESCRIBED_BY, TARGETS, numbered_names
from emgzoo.recording.held import Held
from emgzoo.recording.naming import Naming, conformed
from emgzoo.recording.recording import Recording
from emgzoo.recording.tables import data_frame, gesture_name_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-6  # seconds
_DESCRIPTIONS = (*DESCRIBED_BY["angles"][:2], *DESCRIBED_BY["force"][:2], "gesture_names", "legend")


def strength_titles(motions: Iterable[object] | None) -> list[str]:
    """The same in every table and sink, since readers find a column by its title."""
    return [f"strength({motion})" for motion in motions or ()]


def servo_titles(columns: Iterable[object]) -> list[str]:
    return [f"servo({column})" for column in columns]


@dataclass(frozen=True)
class Legend:
    """What the columns and ids of a model's output mean."""

    joint_names: tuple[str, ...] | None = None
    angle_unit: str | None = None
    force_names: tuple[str, ...] | None = None
    force_unit: str | None = None
    gesture_names: dict[int, str] | None = None
    force_levels: tuple[int, ...] | None = None
    strength_names: tuple[str, ...] | None = None
    look_ahead: float = 0.0

    @property
    def naming(self) -> Naming:
        """Names that were only numbered say nothing about the order."""
        stated: dict[str, Any] = {}
        for target in CONTINUOUS_TARGETS:
            names, unit, _ = DESCRIBED_BY[target]
            given = [] if getattr(self, names) is None else list(getattr(self, names))
            is_named = given != numbered_names(target, len(given))
            stated |= {names: given if is_named else None, unit: getattr(self, unit)}
        words = {i: word for i, word in (self.gesture_names or {}).items() if word != str(i)}
        return Naming(**stated, gesture_names=words or None)


def _of_legend(name: str) -> Any:
    """A copy, since many predictions share one legend."""
    return property(lambda prediction: copy.copy(getattr(prediction.legend, name)))


class _WithLegend:
    """A slot keeps the legend out of `vars(prediction)`, which programs read as arrays alone."""

    __slots__ = ("_legend",)
    _legend: Legend

    legend = property(lambda self: self._legend, doc="All the names and units, and the look-ahead.")
    joint_names, angle_unit = _of_legend("joint_names"), _of_legend("angle_unit")
    force_names, force_unit = _of_legend("force_names"), _of_legend("force_unit")
    gesture_names, strength_names = _of_legend("gesture_names"), _of_legend("strength_names")


@dataclass(eq=False, repr=False)
class Prediction(_WithLegend):
    """A model's output, row for row with `time`. What the model does not predict is None.

    `prediction[rows]` takes a slice, a mask or a list of rows. To `score` another method's output,
    make one yourself, or change a model's with `dataclasses.replace`.

    Args:
        time: (rows,) seconds: the index of the newest sample used, over the rate.
        angles: (rows, joints), named by `joint_names`, in `angle_unit`.
        gesture: (rows,) ids, named by `gesture_names`; -1 where the model is not confident enough.
        force: (rows, sensors), named by `force_names`, in `force_unit`.
        force_level: (rows,) ids.
        gesture_probabilities: (rows, gestures), by ascending id, as `gesture_names` is.
        force_level_probabilities: (rows, levels), by ascending id.
        confidence: (rows,) from 0 to 1. For angles and force, how like the calibration this moment
            is. With a gesture it is its probability, and with force too, less on very odd signal.
        strengths: (rows, single gestures but rest), named by `strength_names`: from 0 to 1, how
            strongly each is made. During a pair such as "flexion+fist", two are above 0.
        servo: (rows, joints): the angles, or else the force, on the range that `with_smoothing`
            was given as `servo`.
        ok: (rows,) False while the signal is broken. The angles and force are then held, the
            gesture is -1 and the confidence 0.
        joint_names: A name for each column of `angles`.
        angle_unit: Such as "degrees".
        force_names: A name for each column of `force`.
        force_unit: Such as "N".
        gesture_names: The name of each id.
        legend: Another prediction's, for the names and units that are not given.

    Example:
        >>> out = mine.predict(person)
        >>> second_minute = out[(out.time >= 60) & (out.time < 120)]
    """

    time: np.ndarray
    _: KW_ONLY
    angles: np.ndarray | None = None
    gesture: np.ndarray | None = None
    force: np.ndarray | None = None
    force_level: np.ndarray | None = None
    gesture_probabilities: np.ndarray | None = None
    force_level_probabilities: np.ndarray | None = None
    confidence: np.ndarray | None = None
    strengths: np.ndarray | None = None
    servo: np.ndarray | None = None
    ok: np.ndarray | None = None
    joint_names: InitVar[Sequence[str] | None] = None
    angle_unit: InitVar[str | None] = None
    force_names: InitVar[Sequence[str] | None] = None
    force_unit: InitVar[str | None] = None
    gesture_names: InitVar[Mapping[int, str] | None] = None
    legend: InitVar[Legend | None] = None

    def __post_init__(self, *described: Any) -> None:
        stated = {n: v for n, v in zip(_DESCRIPTIONS, described, strict=True) if v is not None}
        legend = stated.pop("legend", None) or Legend()
        self._legend = replace(legend, **stated) if stated else legend

    def _arrays(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if values is not None}

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray | Sequence[int]) -> "Prediction":
        if not isinstance(rows, slice) and (np.ndim(rows) != 1 or isinstance(rows, tuple)):
            raise TypeError(
                "a Prediction takes a slice, a mask or a list of rows, such as prediction[-1:]; "
                "its arrays are attributes, such as prediction.angles"
            )
        arrays = {name: values[rows] for name, values in self._arrays().items()}
        return Prediction(**arrays, legend=self._legend)

    def __repr__(self) -> str:
        span = f" from {self.time[0]:.2f} to {self.time[-1]:.2f} s" if len(self) else ""
        shapes = [
            f", {values.shape[1]} {name}" if values.ndim == 2 else f", {name}"
            for name, values in self._arrays().items()
            if name in TARGETS
        ]
        return f"Prediction({len(self)} rows{span}{''.join(shapes)})"

    def on_clock_of(self, recording: Recording) -> "Prediction":
        """Give one row for each sample of a recording, so that the two can be compared.

        Each prediction holds until the next, as it does in every score. The few samples before
        the first prediction take its values.

        Args:
            recording: The one that was decoded.

        Returns:
            A Prediction of `len(recording)` rows.

        Example:
            >>> errors = mine.predict(person).on_clock_of(person).angles - person.angles
        """
        times = np.arange(len(recording)) / recording.rate
        held = self[self._rows_at(times)]
        held.time = times
        return held

    def _rows_at(self, times: np.ndarray) -> np.ndarray:
        if not len(self):
            raise EmgzooError("this prediction has no rows to put on a clock; decode more signal")
        newest = np.searchsorted(self.time, times + _ROUNDING + self._legend.look_ahead) - 1
        return np.maximum(newest, 0)

    def to_dataframe(self, confidence: bool = False) -> Any:
        """Put the prediction into a table. This needs pandas.

        Args:
            confidence: Add the confidence, and the strength of each single gesture.

        Returns:
            A pandas DataFrame indexed by `time`, with a column for each joint and force sensor,
            the id and name of the gesture, and the probability of each class.

        Example:
            >>> mine.predict(person).to_dataframe().to_csv("angles.csv")
        """
        columns = list(self._columns())
        if self.gesture is not None and (names := self.gesture_names):
            after = [title for title, _ in columns].index("gesture") + 1
            columns.insert(after, gesture_name_column(self.gesture, names))
        if self.servo is not None:
            driven = self.joint_names or self.force_names or range(1, self.servo.shape[1] + 1)
            columns += zip(servo_titles(driven), self.servo.T, strict=True)
        if confidence and self.confidence is not None:
            columns.append(("confidence", self.confidence))
        if confidence and self.strengths is not None:
            motions = self.strength_names or range(1, self.strengths.shape[1] + 1)
            columns += zip(strength_titles(motions), self.strengths.T, strict=True)
        return data_frame(columns).set_index("time")

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        """The title and the values of each column of a table of this prediction."""
        legend, columns = self._legend, [("time", self.time)]
        names: dict[str, Any] = {
            "angles": legend.joint_names,
            "force": legend.force_names,
            "gesture": (legend.gesture_names or {}).values(),
            "force_level": legend.force_levels,
        }
        for target in (name for name in TARGETS if getattr(self, name) is not None):
            values, title = getattr(self, target), "{}" if names[target] else f"{target} {{}}"
            if target not in CONTINUOUS_TARGETS:
                columns.append((target, values))
                values, title = getattr(self, f"{target}_probabilities"), f"p({target} {{}})"
            if values is not None:
                labels = names[target] or range(1, values.shape[1] + 1)
                columns += zip(map(title.format, labels), values.T, strict=True)
        return columns

    def plot(self, recording: Recording | None = None) -> "Figure":
        """Draw each target against time.

        Args:
            recording: The one that was decoded. Its measured targets are drawn too.

        Returns:
            A matplotlib Figure. A notebook shows it, and `savefig(path)` writes it.

        Example:
            >>> mine.predict(trial).plot(trial).savefig("trial.png")
        """
        from emgzoo.recording.drawing import prediction_figure

        return prediction_figure(self, recording and conformed(recording, self._legend.naming))


for _name in _DESCRIPTIONS:  # their defaults would hide the properties, from `replace` too
    delattr(Prediction, _name)


def join(parts: Sequence[Prediction]) -> Prediction:
    """Predictions of one model, one after another."""
    if len(parts) == 1:
        return parts[0]
    arrays = parts[0]._arrays()
    arrays |= {name: np.concatenate([vars(p)[name] for p in parts]) for name in arrays}
    return Prediction(**arrays, legend=parts[0]._legend)


def held_fields(prediction: Prediction, recording: Recording) -> dict[str, Held]:
    """The arrays of `on_clock_of`, which take no memory until a part of them is read."""
    rate, samples = recording.rate, range(len(recording))
    return {
        name: Held(rows, lambda asked: prediction._rows_at(asked / rate), samples)
        for name, rows in prediction._arrays().items()
    }
