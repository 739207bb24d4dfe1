"""Test-time noise, for robustness curves."""

from collections.abc import Sequence

import numpy as np

from emgzoo.recording import Recording


def noise_variance(recordings: Sequence[Recording], snr_db: float) -> np.ndarray:
    """For each channel, `snr_db` below its power over all of these recordings.

    It must be one level for all. Noise sized to each trial would tell a model, even during the
    rest before a movement, which channels that movement is going to use.
    """
    powers = [
        r.emg.var(axis=0) if r.kind == "raw" else np.mean(np.square(r.emg), axis=0)
        for r in recordings
    ]
    return np.average(powers, axis=0, weights=list(map(len, recordings))) / 10 ** (snr_db / 10)


def add_noise(
    emg: np.ndarray, variance: np.ndarray, kind: str | None, random: np.random.Generator
) -> np.ndarray:
    """White noise with a mean of zero: Gaussian for raw signal, and gamma for an envelope.

    An envelope must stay non-negative, and folding Gaussian noise at zero would lift it.
    """
    if kind == "raw" or (emg < 0).any():
        return emg + random.standard_normal(emg.shape) * np.sqrt(variance)
    varies = (emg > 0) & (variance > 0)
    mean, variance = np.where(varies, emg, 1.0), np.where(varies, variance, 1.0)
    return np.where(varies, random.gamma(mean**2 / variance, variance / mean), emg)
