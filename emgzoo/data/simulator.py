"""Simulated people, for demos and tests. The same arguments always give the same recording.

Muscle activations drive both the EMG and the targets. Movements use the same muscles in everyone,
roughly; people differ in how muscles mix into electrodes, in gain, and in range of motion.
"""

import numpy as np
from scipy import signal

from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.signal_kind import Kind

_MUSCLES = 8
_VOLTS = 2e-4  # the RMS of a strong contraction
_ENVELOPE_GAIN = 4e3  # brings an envelope to the size of Ninapro DB1's
_NOISE = 0.03
_LEVELS = np.array([0.2, 0.4, 0.6])


def _lag(values: np.ndarray, seconds: float, rate: float) -> np.ndarray:
    alpha = 1 - np.exp(-1 / (seconds * rate))
    return signal.lfilter([alpha], [1, alpha - 1], values, axis=0)


def _synergies(movements: int, person: np.random.Generator) -> np.ndarray:
    """How much each movement uses each muscle."""
    common = np.random.default_rng(0).random((movements, _MUSCLES)) ** 3
    common[np.arange(movements), np.arange(movements) % _MUSCLES] = 1
    return common * np.exp(0.2 * person.standard_normal(common.shape))


def _emg(
    activation: np.ndarray, mixing: np.ndarray, rate: float, kind: Kind, random: np.random.Generator
) -> np.ndarray:
    amplitude = np.sqrt(activation**2 @ mixing**2 + _NOISE**2) * _VOLTS
    noise = random.standard_normal(amplitude.shape)
    if kind == "envelope":
        ripple = _lag(noise, 0.04, rate)
        return _ENVELOPE_GAIN * amplitude * np.exp(0.15 * ripple / ripple.std())
    band = [min(20, rate / 10), min(450, 0.45 * rate)]
    carrier = signal.sosfilt(signal.butter(2, band, "band", fs=rate, output="sos"), noise, axis=0)
    return amplitude * carrier / carrier.std()


def _trials(
    movements: int, repetitions: int, seconds: float, rate: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample: its trial, its movement from 0, and its place in the trial from 0 to 1."""
    length = round(seconds * rate)
    trial, place = np.divmod(np.arange(movements * repetitions * length), length)
    return trial, trial // repetitions, place / length


def simulate(
    subject: int = 0,
    *,
    channels: int = 10,
    rate: float = 100.0,
    kind: Kind = "envelope",
    movements: int = 6,
    repetitions: int = 6,
    trial_seconds: float = 6.0,
    joints: int = 10,
) -> Recording:
    """Simulate a person who repeats finger movements in blocks, as in Ninapro.

    The defaults resemble DB1. For DB2, use `channels=12, rate=2000, kind="raw"`.

    Args:
        subject: Which person. The same arguments always give the same recording.
        channels: Electrodes, in a ring round the arm.
        rate: In hertz.
        kind: "raw" or "envelope".
        movements: How many different ones are made.
        repetitions: Of each movement.
        trial_seconds: Of one repetition, with its rest.
        joints: Columns of `angles`.

    Returns:
        A Recording with angles in degrees, gestures and repetitions.

    Example:
        >>> emgzoo.simulate(movements=12).seconds
        432.0
    """
    random = np.random.default_rng([1, subject])
    synergies = _synergies(movements, random)
    around = np.arange(_MUSCLES)[:, None] / _MUSCLES - np.arange(channels) / channels
    closeness = np.cos(2 * np.pi * (around + random.normal(0, 0.05, (_MUSCLES, 1)))) - 1
    mixing = np.exp(2.5 * closeness + 0.4 * random.standard_normal(channels))
    tendons = np.random.default_rng(1).normal(0.3, 0.8, (_MUSCLES, joints))
    posture, reach = random.uniform(60, 120, joints), random.uniform(25, 45, joints)

    trial, movement, place = _trials(movements, repetitions, trial_seconds, rate)
    count = movements * repetitions
    onset, release = random.uniform(0.15, 0.25, count), random.uniform(0.7, 0.8, count)
    moving = (place >= onset[trial]) & (place < release[trial])
    effort = np.exp(0.15 * random.standard_normal((count, _MUSCLES)))
    activation = _lag(synergies[movement] * effort[trial] * moving[:, None], 0.15, rate)
    return Recording(
        _emg(activation, mixing, rate, kind, random),
        rate,
        kind=kind,
        angles=posture + reach * _lag(np.tanh(activation @ tendons), 0.2, rate),
        gesture=(movement + 1) * moving,
        repetition=trial % repetitions + 1,
        subject=f"simulated-{subject}",
        emg_unit="V" if kind == "raw" else None,
        angle_unit="degrees",
        source=f"simulated subject {subject}",
    )


def simulate_grid(
    subject: int = 0,
    *,
    grid: tuple[int, int] = (16, 8),
    rate: float = 2000.0,
    gestures: int = 4,
    repetitions: int = 4,
    trial_seconds: float = 2.0,
) -> Recording:
    """Simulate an HD-sEMG grid. In each trial, force ramps to 60% of the maximum and back.

    Args:
        subject: Which person. The same arguments always give the same recording.
        grid: Rows and columns of electrodes.
        rate: In hertz.
        gestures: How many different ones are made.
        repetitions: Of each gesture.
        trial_seconds: Of one repetition.

    Returns:
        A Recording of raw EMG, with gestures, force, force levels and repetitions.

    Example:
        >>> emgzoo.data.simulate_grid(grid=(4, 4)).channels
        16
    """
    random = np.random.default_rng([2, subject])
    synergies = _synergies(gestures, random)
    electrodes = (np.indices(grid).reshape(2, -1).T + 0.5) / grid
    centres = np.random.default_rng(2).random((_MUSCLES, 2)) + random.normal(0, 0.05, (_MUSCLES, 2))
    distances = ((centres[:, None] - electrodes) ** 2).sum(axis=2)
    mixing = np.exp(-distances / 0.08 + 0.2 * random.standard_normal(len(electrodes)))

    trial, gesture, place = _trials(gestures, repetitions, trial_seconds, rate)
    force = _LEVELS[-1] * np.sin(np.pi * place)[:, None]
    effort = np.exp(0.05 * random.standard_normal((gestures * repetitions, _MUSCLES)))
    active = force[:, 0] > _LEVELS[0] / 2
    return Recording(
        _emg(synergies[gesture] * effort[trial] * force, mixing, rate, "raw", random),
        rate,
        kind="raw",
        gesture=(gesture + 1) * active,
        force=force,
        force_level=np.where(active, np.abs(force - _LEVELS).argmin(axis=1), NO_LABEL),
        repetition=trial % repetitions + 1,
        subject=f"simulated-{subject}",
        emg_unit="V",
        force_unit="fraction of maximum",
        grid=grid,
        source=f"simulated grid {subject}",
    )
