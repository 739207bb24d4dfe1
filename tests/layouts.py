"""Writing Recordings in the file layouts of public datasets, for the tests."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.datasets import capgmyo, contraction_intensity, flexemg, hyser, ninapro
from emgzoo.recording import Recording
from emgzoo.storage.files import PathLike, atomic_path

_REST_GLOVE_VALUE = 100.0
_MID_SCALE = 2**15


def _check(recording: Recording, layout: str, channels: int, rate: float, *needed: str) -> None:
    if (recording.channels, recording.rate) != (channels, rate):
        raise EmgzooError(
            f"{recording.source}: {layout} has {channels} channels at {rate:g} Hz, not "
            f"{recording.channels} at {recording.rate:g} Hz; simulate or resample to match"
        )
    for name in needed:
        if getattr(recording, name) is None:
            raise EmgzooError(f"{recording.source}: {layout} needs {name}; add it")


def _save_mat(path: Path, variables: dict[str, Any]) -> Path:
    from scipy.io import savemat

    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        savemat(stream, variables, oned_as="column")
    return path


def _trials(recordings: Iterable[Recording]) -> Iterator[tuple[Recording, int, int, int]]:
    """Each stretch of one gesture and level: the stretch, its gesture, level and trial number."""
    seen: Counter[tuple[int, int]] = Counter()
    for recording in recordings:
        if recording.gesture is None:
            raise EmgzooError(f"{recording.source}: this layout needs gesture; add it")
        unset = np.full(len(recording), -1)
        level = unset if recording.force_level is None else recording.force_level
        repetition = unset if recording.repetition is None else recording.repetition
        labels = np.column_stack([recording.gesture, level, repetition])
        cuts = np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1)) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(recording)], strict=True):
            key = (int(labels[start, 0]), int(labels[start, 1]))
            if key[0] >= 0:
                seen[key] += 1
                yield recording[start:stop], *key, max(int(repetition[start]), 0) or seen[key]


def _longest(trials: Iterable[tuple[Any, Recording]]) -> dict[Any, Recording]:
    """One trial for each key, in the keys' order; rests come many times in one repetition."""
    longest = dict(sorted(trials, key=lambda trial: len(trial[1])))
    return {key: longest[key] for key in sorted(longest)}


def _by_gesture(recordings: Iterable[Recording]) -> dict[tuple[int, int], Recording]:
    return _longest(((gesture, number), trial) for trial, gesture, _, number in _trials(recordings))


def write_ninapro(
    recording: Recording,
    folder: PathLike,
    *,
    database: int,
    subject: int | str,
    exercise: int = 1,
    acquisition: int = 1,
) -> Path:
    """One .mat file. Ten angles go to the glove's MCP and PIP sensors; ids are written as given."""
    layout = ninapro.DATABASES[database]
    _check(recording, f"DB{database}", layout.channels, layout.rate, "gesture", "repetition")
    assert recording.gesture is not None and recording.repetition is not None
    movement = np.maximum(recording.gesture, 0).astype(np.uint8)
    repetition = np.where(movement > 0, recording.repetition, 0).astype(np.uint8)
    variables: dict[str, Any] = {
        "subject": int(subject),
        "exercise": exercise,
        "emg": recording.emg,
        "stimulus": movement,
        "restimulus": movement,
        "repetition": repetition,
        "rerepetition": repetition,
    }
    if recording.angles is not None and layout.glove_sensors:
        glove = np.full((len(recording), layout.glove_sensors), _REST_GLOVE_VALUE)
        glove[:, ninapro.JOINT_SENSORS[layout.glove_sensors]] = recording.angles
        variables["glove"] = glove
    if recording.force is not None and database in (2, 3):
        variables["force"] = recording.force
    if database in (4, 5):
        variables["frequency"] = layout.rate
    parts = f"A{acquisition}_E{exercise}" if database == 1 else f"E{exercise}_A{acquisition}"
    return _save_mat(Path(folder, f"S{subject}_{parts}.mat"), variables)


def write_contraction_intensity(
    recordings: Iterable[Recording], folder: PathLike, subject: int | str
) -> list[Path]:
    """One CSV for each stretch of a gesture (0-6) and force level, in the folder `S<subject>`."""
    named = []
    for trial, gesture, level, number in _trials(recordings):
        _check(trial, "ContractionIntensity", trial.channels, contraction_intensity.RATE)
        effort = contraction_intensity.LEVELS[max(level, 0)]
        named.append((f"S{subject}_{effort}_C{gesture + 1}_R{number}.csv", trial))
    paths = []
    for name, trial in _longest(named).items():
        paths.append(Path(folder, f"S{subject}", name))
        with atomic_path(paths[-1]) as scratch:
            np.savetxt(scratch, trial.emg, fmt="%.6g", delimiter=",")
    return paths


def write_capgmyo(
    recordings: Iterable[Recording], folder: PathLike, subject: int | str
) -> list[Path]:
    """One .mat file for each stretch of a gesture. CapgMyo has no rest, so that is left out."""
    paths = []
    for (gesture, number), trial in _by_gesture(recordings).items():
        _check(trial, "CapgMyo", capgmyo.CHANNELS, capgmyo.RATE)
        if gesture > 0:
            path = Path(folder, f"{int(subject):03}-{gesture:03}-{number:03}.mat")
            labels = {"subject": int(subject), "gesture": gesture, "trial": number}
            paths.append(_save_mat(path, {"data": trial.emg, **labels}))
    return paths


def write_flexemg(
    recordings: Iterable[Recording],
    folder: PathLike,
    subject: int | str,
    session: str = "Session1Train",
) -> list[Path]:
    """One .mat file for each repetition: a rest, then its gestures cut to one length."""
    trials = _by_gesture(recordings)
    names = [f"Gesture {number}" for number in range(1, max(trials)[0] + 1)]
    paths = []
    for number in sorted({number for gesture, number in trials if gesture > 0}):
        sequence = [gesture for gesture, n in trials if n == number and gesture > 0]
        held = [trials[gesture, number] for gesture in sequence]
        _check(held[0], "flexemg", flexemg.CHANNELS, flexemg.RATE)
        hold = min(map(len, held))
        quiet = trials[0, number].emg if (0, number) in trials else np.zeros_like(held[0].emg)
        rest = np.resize(quiet, (hold + flexemg.DROPPED_AT_END, flexemg.CHANNELS))
        emg = np.vstack([rest[:hold], *(trial.emg[:hold] for trial in held), rest[hold:]])
        step = float(np.abs(emg).max()) / (_MID_SCALE - 1)
        raw = np.zeros((len(emg), 96), np.uint16)
        raw[:, flexemg.WIRING] = np.round(emg / step) + _MID_SCALE
        protocol = {
            "lsbmV": step,
            "labelnames": np.array(names, dtype=object),
            "numlabels": len(sequence),
            "sequence": sequence,
            "reps": 1,
            "timegest": hold,
            "timerest": hold,
        }
        prefix = f"{int(subject):03}"
        path = Path(folder, f"{prefix}-{session}", f"{prefix}-{number:03}.mat")
        paths.append(_save_mat(path, {"raw": raw, "p": protocol}))
    return paths


def _save_wfdb(folder: Path, name: str, signals: np.ndarray, rate: int, unit: str) -> Path:
    count = signals.shape[1]
    folder.mkdir(parents=True, exist_ok=True)
    gain = (_MID_SCALE - 2) / (float(np.abs(signals).max()) or 1.0)
    import_extra("wfdb", "formats").wrsamp(
        name,
        fs=rate,
        units=[unit] * count,
        sig_name=[f"ch{number}" for number in range(count)],
        d_signal=np.round(signals * gain).astype(np.int64),
        fmt=["16"] * count,
        adc_gain=[gain] * count,
        baseline=[0] * count,
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"


def write_hyser(
    recordings: Iterable[Recording], folder: PathLike, subject: int | str, session: int = 1
) -> list[Path]:
    """An EMG and a force record for each stretch of a gesture, without rest or maxima.

    Up to five gestures are fingers of `1dof`, and more are combinations of `ndof`. Force is
    repeated as needed to fill the five sensors.
    """
    trials = {key: trial for key, trial in _by_gesture(recordings).items() if key[0] > 0}
    fingers = len(hyser.FINGERS)
    task, label = ("1dof", "finger") if max(trials)[0] <= fingers else ("ndof", "combination")
    place = Path(folder, f"{task}_dataset", f"subject{int(subject):02}_session{session}")
    paths = []
    for (gesture, number), trial in trials.items():
        _check(trial, "Hyser", hyser.CHANNELS, hyser.RATE, "force")
        assert trial.force is not None
        rows = np.arange(0, len(trial), hyser.RATE / hyser.FORCE_RATE).astype(int)
        force = trial.force[rows][:, np.arange(fingers) % trial.force.shape[1]]
        name = f"{label}{gesture}_sample{number}"
        _save_wfdb(place, f"{task}_force_{name}", force, hyser.FORCE_RATE, "N")
        paths.append(_save_wfdb(place, f"{task}_raw_{name}", trial.emg, hyser.RATE, "V"))
    return paths
