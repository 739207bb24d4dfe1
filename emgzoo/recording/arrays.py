"""The arrays that a Recording holds, and the checks that each must pass."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError

CONTINUOUS_TARGETS = ("angles", "force")
CLASS_TARGETS = ("gesture", "force_level")
TARGETS = CONTINUOUS_TARGETS + CLASS_TARGETS
ARRAYS = ("emg", *TARGETS, "repetition")
NO_LABEL = -1
POSTURE_UNIT = "posture scale"
# For each array: the fields that describe it, and what messages call its columns.
DESCRIBED_BY = {
    "emg": ("channel_names", "emg_unit", "channels"),
    "angles": ("joint_names", "angle_unit", "joints"),
    "force": ("force_names", "force_unit", "force sensors"),
}


def numbered_names(target: str, count: int) -> list[str]:
    """What columns are called that have no names of their own."""
    return [f"{DESCRIBED_BY[target][0].removesuffix('_names')} {i + 1}" for i in range(count)]


def column_names(described: Any, array: str) -> list[str]:
    names = getattr(described, DESCRIBED_BY[array][0])
    if array == "emg" and not names:  # counted from 0, as in every message about a channel
        return [f"channel {number}" for number in range(described.channels)]
    return list(names or numbered_names(array, getattr(described, array).shape[1]))


def truth_of(angle_unit: str | None) -> str:
    """What a plot calls a recording's targets."""
    return "asked for" if angle_unit == POSTURE_UNIT else "measured"


def as_numbers(values: Any, name: str, source: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        if array.dtype.kind != "f":
            return array.astype(np.float64)
        return array.astype(np.float32) if array.itemsize == 2 else array  # whose sums overflow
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
    signal = as_numbers(emg, "emg", source)
    if signal.ndim == 1:
        signal = signal[:, None]
    if signal.ndim != 2 or signal.shape[1] == 0:
        raise EmgzooError(f"{source}: emg has shape {signal.shape}; give (samples, channels)")
    if finite:
        check_finite(signal, source)
    return signal


def checked_rings(rings: Any, channels: int, source: str) -> tuple[int, ...]:
    sizes = as_numbers(rings, "rings", source).ravel()
    if not ((sizes >= 2) & (sizes % 1 == 0)).all() or sizes.sum() > channels:
        raise EmgzooError(
            f"{source}: rings of {rings} do not fit {channels} channels; give the number of "
            "electrodes in each ring, such as (8,)"
        )
    return tuple(sizes.astype(int).tolist())


def is_known(values: np.ndarray) -> np.ndarray:
    """Which rows of a target hold a value."""
    return values != NO_LABEL if values.ndim == 1 else ~np.isnan(values).any(axis=1)


def runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each stretch of equal values."""
    cuts = np.flatnonzero(values[1:] != values[:-1]) + 1
    return list(pairwise([0, *cuts.tolist(), len(values)]))
