"""Tell raw EMG from an envelope."""

from typing import Literal

import numpy as np

from emgzoo.recording.impossible import without_impossible

Kind = Literal["raw", "envelope"]

_MOST_SAMPLES = 60_000
_MOST_CHANNELS = 16
_LOWEST_RAW_RATE = 150.0


def _is_noise_on_drift(x: np.ndarray, near: int, far: int) -> bool:
    """Whether the signal is noise, once a steady slope is taken out of each second of it.

    An amplifier without a high-pass drifts like that. An envelope bends far more often.
    """

    def unevenness(lag: int) -> np.ndarray:
        steps, length = x[lag:] - x[:-lag], 9 * far
        stretches = steps[: len(steps) // length * length].reshape(-1, length, x.shape[1])
        return stretches.var(axis=1).mean(axis=0)

    return bool(np.median(unevenness(near) / (unevenness(far) + 1e-300)) > 0.7)


def evident_kind(emg: np.ndarray, rate: float) -> Kind | None:
    """The kind, or None where the signal doesn't show it (short, flat or at rest).

    The sign alone can't tell, since raw signal with an offset is non-negative too. But raw signal
    swings both ways and forgets its value within milliseconds, while an envelope is smooth or
    sits on its floor.
    """
    x = np.asarray(emg[:_MOST_SAMPLES, :: -(-emg.shape[1] // _MOST_CHANNELS)], dtype=np.float64)
    x = without_impossible(x) if len(x) else x
    x = x[:, np.ptp(x, axis=0) > 0]
    if x.size == 0:
        return None
    low, middle, high = np.quantile(x, [0.01, 0.5, 0.99], axis=0)
    if np.median(low + 0.1 * np.abs(high)) < 0:
        return "raw"
    near = max(1, round(0.004 * rate))
    far = [max(near + 4, round(seconds * rate)) for seconds in (0.043, 0.058, 0.071, 0.094)]
    if len(x) < 10 * far[-1]:
        return None

    def change(lag: int) -> np.ndarray:
        return np.mean((x[lag:] - x[:-lag]) ** 2, axis=0)

    roughness = np.median(change(near) / (np.mean([change(lag) for lag in far], axis=0) + 1e-300))
    if roughness < 0.7 and rate >= _LOWEST_RAW_RATE and _is_noise_on_drift(x, near, far[-1]):
        return "raw"
    spread = high - low + 1e-300
    near_zero = np.median(low / spread) < 1
    on_floor = np.median((middle - low) / spread) < 0.25
    if near_zero and (roughness < 0.25 or on_floor):
        return "envelope"
    resolved = np.median([len(np.unique(channel[:2000])) for channel in x.T]) > 12
    return "raw" if roughness > 0.7 and resolved and not on_floor else None


def infer_kind(emg: np.ndarray, rate: float) -> Kind:
    """The evident kind, or else the one that devices of this rate give."""
    return evident_kind(emg, rate) or ("raw" if rate >= _LOWEST_RAW_RATE else "envelope")
