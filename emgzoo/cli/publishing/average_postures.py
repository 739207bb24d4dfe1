"""For maintainers: write the "fingers" table, from the glove of DB1's pretraining subjects.

python -m emgzoo.cli.publishing.average_postures ninapro-db1
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

from emgzoo.postures.laying import trace_times
from emgzoo.postures.table import REST, SHIPPED, TIMES, Postures
from emgzoo.postures.timing import active_spans, prompts_of
from emgzoo.readers import read
from emgzoo.recording import Recording
from emgzoo.storage.files import write_text

PRETRAINING_SUBJECTS = (1, 2, 7, 8, 9, 11, 13, 14, 15, 17, 18, 20, 21, 25, 27)
_TRAINING_REPETITIONS = (1, 3, 4, 6, 8, 9)
_FINGERS = ("index", "middle", "ring", "little")
_MOVEMENTS = [f"{finger} {way}" for finger in _FINGERS for way in ("flexion", "extension")]
# Lists of DB1's movements often have the last two the other way round. The glove has them so.
_MOVEMENTS += [f"thumb {way}" for way in ("adduction", "abduction", "extension", "flexion")]
_BLUR_STEPS = 1.0  # a new person's timing is never known exactly
_CREDIT = """\
# Averages of 15 people's glove traces in Ninapro DB1 (Atzori et al. 2014, Sci. Data 1:140053).
# Written by emgzoo.cli.publishing.average_postures. docs/less-calibration.md explains the columns.
"""


def with_true_prompts(file: Path) -> Recording:
    """`read` gives the movements as they were relabelled afterwards, which no new user has."""
    return replace(read(file), gesture=loadmat(file)["stimulus"].ravel())


def own_traces(recording: Recording) -> np.ndarray:
    """(movements, TIMES, joints): less each joint's value at rest, and over its deviation."""
    angles, repetition = recording.angles, recording.repetition
    assert angles is not None and repetition is not None
    scaled = (angles - np.median(angles[recording.gesture == REST], axis=0)) / angles.std(axis=0)
    prompts, seconds = prompts_of([recording]), np.arange(len(recording)) / recording.rate
    trials: dict[int, list[list[np.ndarray]]] = {}
    for prompt, span in zip(prompts, active_spans([recording], prompts), strict=True):
        if repetition[(prompt.rows.start + prompt.rows.stop) // 2] in _TRAINING_REPETITIONS:
            times = trace_times(seconds[prompt.rows], *span)
            joints = [np.interp(TIMES, times, joint) for joint in scaled[prompt.rows].T]
            trials.setdefault(prompt.gesture, []).append(joints)
    return np.array([np.mean(trials[movement], axis=0).T for movement in sorted(trials)])


def averaged(people: Sequence[np.ndarray], joints: Sequence[str]) -> Postures:
    """Scaled so that each joint's farthest excursion is 1."""
    traces = gaussian_filter1d(np.mean(people, axis=0), _BLUR_STEPS, axis=1)
    traces /= np.abs(traces).max(axis=(0, 1))
    names = dict(enumerate(_MOVEMENTS, 1))
    return Postures(list(joints), names, np.zeros(len(joints)), dict(enumerate(traces, 1)))


def fingers_table(folder: Path) -> str:
    people = [with_true_prompts(folder / f"S{n}_A1_E1.mat") for n in PRETRAINING_SUBJECTS]
    return _CREDIT + averaged(list(map(own_traces, people)), people[0].joint_names or ()).to_csv()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    write_text(SHIPPED["fingers"], fingers_table(parser.parse_args().folder))


if __name__ == "__main__":
    main()
