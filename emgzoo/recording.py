"""What goes into a model and what comes out."""

import copy
import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, unknown
from emgzoo.limits import check_limit, limit
from emgzoo.signal_kind import Kind, infer_kind

CONTINUOUS_TARGETS = ("angles", "force")
CLASS_TARGETS = ("gesture", "force_level")
TARGETS = CONTINUOUS_TARGETS + CLASS_TARGETS
ARRAYS = ("emg", *TARGETS, "repetition")
NO_LABEL = -1


def _as_numbers(values: Any, name: str, source: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        return array if array.dtype.kind == "f" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise EmgzooError(f"{source}: {name} is not an array of real numbers; convert it") from None


def check_rate(rate: Any, source: str) -> float:
    try:
        if math.isfinite(rate) and rate > 0:
            return float(rate)
    except TypeError:
        pass
    raise EmgzooError(f"{source}: the rate is {rate!r}; give it in hertz, as a positive number")


def check_finite(emg: np.ndarray, source: str) -> None:
    if not np.isfinite(emg).all():
        sample, channel = np.argwhere(~np.isfinite(emg))[0]
        raise EmgzooError(
            f"{source}: emg has NaN or infinite values, first at sample {sample} of channel "
            f"{channel}; cut out or interpolate those samples"
        )


def as_signal(emg: Any, source: str, *, finite: bool = True) -> np.ndarray:
    """A float array of (samples, channels), or the reason why `emg` is not one."""
    signal = _as_numbers(emg, "emg", source)
    if signal.ndim == 1:
        signal = signal[:, None]
    if signal.ndim != 2 or signal.shape[1] == 0:
        raise EmgzooError(f"{source}: emg has shape {signal.shape}; give (samples, channels)")
    if finite:
        check_finite(signal, source)
    return signal


def _checked_rings(rings: Any, channels: int, source: str) -> tuple[int, ...]:
    sizes = _as_numbers(rings, "rings", source).ravel()
    if not ((sizes >= 2) & (sizes % 1 == 0)).all() or sizes.sum() > channels:
        raise EmgzooError(
            f"{source}: rings of {rings} do not fit {channels} channels; give the number of "
            "electrodes in each ring, such as (8,)"
        )
    return tuple(sizes.astype(int).tolist())


@dataclass(eq=False, repr=False)
class Recording:
    """EMG and whatever was measured with it, all on the clock of the EMG.

    Rows without a target hold NaN (`angles`, `force`) or -1 (`gesture`, `force_level`), and are
    left out of training and scoring. `notes` says what a reader inferred or changed.
    """

    emg: np.ndarray  # (samples, channels)
    rate: float
    _: KW_ONLY
    angles: np.ndarray | None = None  # (samples, joints)
    gesture: np.ndarray | None = None  # (samples,)
    force: np.ndarray | None = None  # (samples, sensors)
    force_level: np.ndarray | None = None  # (samples,)
    repetition: np.ndarray | None = None  # (samples,)
    kind: Kind | None = None
    subject: str | None = None
    session: str | None = None
    channel_names: tuple[str, ...] | None = None
    joint_names: tuple[str, ...] | None = None
    force_names: tuple[str, ...] | None = None
    gesture_names: dict[int, str] | None = None
    emg_unit: str | None = None
    angle_unit: str | None = None
    force_unit: str | None = None
    grid: tuple[int, int] | None = None  # rows and columns; channels run in C order
    rings: tuple[int, ...] | None = None  # sizes of the runs, from channel 0, that circle the limb
    source: str = "recording"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.source = str(self.source)
        self.rate = check_rate(self.rate, self.source)
        self.emg = as_signal(self.emg, self.source)
        self._check_orientation()
        for name in CONTINUOUS_TARGETS:
            setattr(self, name, self._continuous(name))
        for name in (*CLASS_TARGETS, "repetition"):
            setattr(self, name, self._labels(name))
        self._normalise_descriptions()
        if self.kind is None:
            self.kind = infer_kind(self.emg, self.rate)
        elif self.kind not in ("raw", "envelope"):
            raise unknown("signal kind", self.kind, ("raw", "envelope"))

    def _check_orientation(self) -> None:
        samples, channels = self.emg.shape
        if samples == 0:
            raise EmgzooError(f"{self.source}: emg has no samples; give a longer recording")
        if channels > samples and (channels > limit("channels") or samples <= 32):
            raise EmgzooError(
                f"{self.source}: emg has {samples} samples of {channels} channels, so it is "
                "transposed or too short; give (samples, channels), for example emg.T"
            )
        check_limit("channels", channels, self.source)

    def _aligned(self, name: str) -> np.ndarray | None:
        if getattr(self, name) is None:
            return None
        array = _as_numbers(getattr(self, name), name, self.source)
        if array.ndim not in (1, 2) or len(array) != len(self.emg) or array.size == 0:
            flipped = array.ndim == 2 and array.shape[1] == len(self.emg)
            raise EmgzooError(
                f"{self.source}: {name} has shape {array.shape} but emg has {len(self.emg)} "
                f"samples; {'transpose it' if flipped else 'give one row for each EMG sample'}"
            )
        return array.reshape(len(array), -1)

    def _continuous(self, name: str) -> np.ndarray | None:
        array = self._aligned(name)
        if array is not None and np.isinf(array).any():
            raise EmgzooError(f"{self.source}: {name} has infinite values; mark gaps with NaN")
        return array

    def _labels(self, name: str) -> np.ndarray | None:
        given = getattr(self, name)
        if (
            isinstance(given, np.ndarray)
            and given.dtype.kind in "iu"
            and given.shape == (len(self),)
        ):
            return given.astype(np.int64, copy=False)
        array = self._aligned(name)
        if array is None:
            return None
        if array.shape[1] != 1 or not np.isfinite(array).all() or (array != array.round()).any():
            raise EmgzooError(
                f"{self.source}: {name} must be one whole number for each sample; use -1 for none"
            )
        return array[:, 0].astype(np.int64)

    def _normalise_descriptions(self) -> None:
        for name in ("subject", "session"):
            if getattr(self, name) is not None:
                setattr(self, name, str(getattr(self, name)))
        columns = {"channel_names": self.emg, "joint_names": self.angles, "force_names": self.force}
        for name, array in columns.items():
            if getattr(self, name) is None:
                continue
            names = tuple(map(str, getattr(self, name)))
            if array is not None and len(names) != array.shape[1]:
                raise EmgzooError(
                    f"{self.source}: {len(names)} {name} for {array.shape[1]} columns; "
                    "give one name for each"
                )
            setattr(self, name, names)
        if self.gesture_names is not None:
            self.gesture_names = {int(key): str(name) for key, name in self.gesture_names.items()}
        if self.grid is not None:
            if len(self.grid) != 2 or math.prod(self.grid) != self.channels:
                raise EmgzooError(
                    f"{self.source}: a grid of {self.grid} does not hold {self.channels} "
                    "channels; give (rows, columns)"
                )
            self.grid = (int(self.grid[0]), int(self.grid[1]))
        if self.rings is not None:
            self.rings = _checked_rings(self.rings, self.channels, self.source)
        self.notes = tuple(self.notes)

    @property
    def channels(self) -> int:
        return self.emg.shape[1]

    @property
    def seconds(self) -> float:
        return len(self.emg) / self.rate

    def __len__(self) -> int:
        return len(self.emg)

    def __getitem__(self, rows: slice) -> "Recording":
        """A stretch of this recording that shares its memory."""
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("a Recording takes a plain slice of samples, such as recording[:1000]")
        part = copy.copy(self)
        for name in ARRAYS:
            if getattr(self, name) is not None:
                setattr(part, name, getattr(self, name)[rows])
        return part

    def __repr__(self) -> str:
        carried = "".join(f", {name}" for name in ARRAYS[1:] if getattr(self, name) is not None)
        return (
            f"Recording({self.source}: {self.seconds:.1f} s of {self.channels} {self.kind} "
            f"channels at {self.rate:g} Hz{carried})"
        )


def as_recordings(given: "Recording | Iterable[Recording]") -> list[Recording]:
    recordings = list(given) if isinstance(given, Iterable) else [given]
    if not recordings or not all(isinstance(item, Recording) for item in recordings):
        raise EmgzooError(
            "give one or more Recordings; make them with emgzoo.read(path) or emgzoo.Recording(...)"
        )
    return recordings


@dataclass(eq=False)
class Prediction:
    """A model's output, row for row with `time`. What it doesn't predict is None."""

    time: np.ndarray  # (rows,) seconds: the index of the newest sample used, over the rate
    _: KW_ONLY
    angles: np.ndarray | None = None  # (rows, joints)
    gesture: np.ndarray | None = None  # (rows,); -1 where the model is not confident enough
    force: np.ndarray | None = None  # (rows, sensors)
    force_level: np.ndarray | None = None  # (rows,)
    gesture_probabilities: np.ndarray | None = None  # (rows, classes), by ascending label id
    force_level_probabilities: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)
