"""Find electrodes that gave nothing, or hit the amplifier's limit, and targets gone wild."""

from collections.abc import Sequence

import numpy as np

from emgzoo.errors import warn_user
from emgzoo.recording import Recording

_MOST_SAMPLES = 50_000
_DEAD_SHARE = 0.01  # of the median channel's deviation
_CLIPPED_SHARE = 0.005  # of the samples
_WILD_RANGES = 30
_FEWEST_LEVELS = 20


def faulty_channels(recordings: Sequence[Recording]) -> tuple[list[int], list[int]]:
    """The dead channels and the clipped ones, counted from zero."""
    stride = -(-sum(map(len, recordings)) // _MOST_SAMPLES)
    emg = np.concatenate([recording.emg[::stride] for recording in recordings])
    deviation = emg.std(axis=0, dtype=np.float64)
    dead = (deviation <= _DEAD_SHARE * np.median(deviation)) | (np.ptp(emg, axis=0) == 0)
    at_limit = (emg == emg.max(axis=0)).sum(axis=0)
    if recordings[0].kind == "raw":  # an envelope rests on its lowest value
        at_limit += (emg == emg.min(axis=0)).sum(axis=0)
    clipped = (at_limit > max(_CLIPPED_SHARE * len(emg), 4)) & ~dead
    return np.flatnonzero(dead).tolist(), np.flatnonzero(clipped).tolist()


def warn_of_faulty_channels(recordings: Sequence[Recording]) -> None:
    dead, clipped = faulty_channels(recordings)
    for channels, fault, remedy in (
        (dead, "dead (flat or nearly so)", "check the electrodes' contact"),
        (clipped, "clipped", "lower the amplifier's gain"),
    ):
        if channels:
            listed = ", ".join(map(str, channels))
            warn_user(
                f"{recordings[0].source}: {fault} channels, counted from 0: {listed}; {remedy}"
            )


def wild_values(values: np.ndarray) -> str | None:
    """Describes values of one target that leap far outside the rest, as misread numbers do.

    A contraction also leaves the range of a long rest, but climbs there over many rows.
    """
    values = values[np.isfinite(values)]
    sample = values[:: max(1, len(values) // _MOST_SAMPLES) | 1]
    if len(np.unique(sample)) < _FEWEST_LEVELS:
        return None
    low, middle, high = np.quantile(sample, [0.1, 0.5, 0.9])
    distance = np.abs(values - middle)
    wild = distance > _WILD_RANGES * (high - low)
    entries = wild[1:] & ~wild[:-1]
    if high == low or not entries.any() or np.mean(distance[:-1][entries] < 2 * (high - low)) < 0.8:
        return None
    return (
        f"has {wild.sum()} wild values of up to {values[distance.argmax()]:.3g}, while the others "
        f"run from {values[~wild].min():.4g} to {values[~wild].max():.4g}"
    )
