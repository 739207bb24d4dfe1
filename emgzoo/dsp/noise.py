"""Test-time noise, for robustness curves."""

from collections.abc import Sequence

import numpy as np

from emgzoo.dsp.scaling import row_blocks
from emgzoo.recording import Recording
from emgzoo.recording.impossible import largest_possible, possible_pieces


def _power(recording: Recording) -> np.ndarray:
    """Of each channel; about its mean, for raw signal."""
    pieces = possible_pieces(row_blocks(recording.emg), largest_possible(recording.emg))
    summaries = [(len(x), x.mean(0, dtype=float), x.var(0, dtype=float)) for x in pieces]
    sizes, means, variances = map(np.array, zip(*summaries, strict=True))
    centre = np.average(means, axis=0, weights=sizes) if recording.kind == "raw" else 0
    return np.average(variances + (means - centre) ** 2, axis=0, weights=sizes)


def noise_variance(recordings: Sequence[Recording], snr_db: float) -> np.ndarray:
    """For each channel, `snr_db` below its power over all of these recordings.

    It must be one level for all. Noise sized to each trial would tell a model, even during the
    rest before a movement, which channels that movement is going to use.
    """
    powers = list(map(_power, recordings))
    return np.average(powers, axis=0, weights=list(map(len, recordings))) / 10 ** (snr_db / 10)


def add_noise(
    emg: np.ndarray, variance: np.ndarray, kind: str | None, random: np.random.Generator
) -> np.ndarray:
    """White noise with a mean of zero: Gaussian for raw signal, and gamma for an envelope.

    An envelope must stay non-negative, and folding Gaussian noise at zero would lift it.
    """
    may_be_negative, noisy = kind == "raw" or emg.min() < 0, np.empty(emg.shape, emg.dtype)
    for clean, block in zip(row_blocks(emg), row_blocks(noisy), strict=True):
        if may_be_negative:
            block[:] = clean + random.standard_normal(clean.shape) * np.sqrt(variance)
        else:
            block[:] = _gamma_around(clean, variance, random)
    return noisy


def _gamma_around(emg: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    varies = (emg > 0) & (variance > 0)
    mean, variance = np.where(varies, emg, 1.0), np.where(varies, variance, 1.0)
    return np.where(varies, random.gamma(mean**2 / variance, variance / mean), emg)
