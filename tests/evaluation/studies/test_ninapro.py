"""Ninapro's shipped studies, on generated files of each database's layout."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from emgzoo.readers.datasets.ninapro import DATABASES
from emgzoo.storage.plain_yaml import read_yaml
from emgzoo.training.recipe import find_recipe
from tests.evaluation.studies.studies import page
from tests.layouts import write_ninapro

pytestmark = pytest.mark.slow


def write_exercises(database, subject, exercises):
    """Two movements in each. DB2's ids run on, and its third exercise has force and no glove."""
    layout, repetitions = DATABASES[database], 10 if database == 1 else 6
    size = {"channels": layout.channels, "rate": layout.rate, "kind": layout.kind}
    whole = emgzoo.simulate(
        subject, movements=6, repetitions=repetitions, trial_seconds=1.5, **size
    )
    for exercise in exercises:
        part = whole[(exercise - 1) * len(whole) // 3 : exercise * len(whole) // 3]
        first = {1: 0, 2: 17, 3: 40}[exercise] if database == 2 else 0
        ids = np.where(part.gesture > 0, part.gesture - 2 * (exercise - 1) + first, 0)
        part = replace(part, gesture=ids, gesture_names=None)
        if (database, exercise) == (2, 3):
            part = replace(part, force=part.angles[:, :6], angles=None, joint_names=None)
        write_ninapro(part, "files", database=database, subject=subject, exercise=exercise)


def run(command, study, *flags):
    status, out, error = command(
        "compare", f"studies/{study}", "--data.root=files", "--name=study", *flags
    )
    assert status == 0, out + error
    return out, list(csv.DictReader(Path("runs/study/results.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("database", "ids"),
    [(1, [1, 2, 13, 14, 30, 31]), (2, [1, 2, 18, 19, 41, 42]), (5, [1, 2, 13, 14, 30, 31])],
)
def test_the_gesture_benchmark_has_every_exercise_and_only_gestures(quick, command, database, ids):
    write_exercises(database, 4, [1, 2, 3])
    study = f"ninapro-db{database}-gestures"
    # All three have the same models, so only DB5, which has the least signal, runs every one.
    own, db5 = (read_yaml(find_recipe(f"studies/{s}")) for s in (study, "ninapro-db5-gestures"))
    assert (own["models"], own["set"]) == (db5["models"], db5["set"])
    dropped = [] if database == 5 else ["svm", "random-forest", "metakernel", "sbert-ohem"]
    assert own["reference"] in own["models"]
    out, rows = run(command, study, "--reference=lda", *(f"--models.{m}=null" for m in dropped))
    assert len(rows) == 6 - len(dropped) and not {"r", "force_r"} & set(rows[0])
    assert "do not rank" in out
    for row in rows[:5]:  # the network has taken only two steps
        assert float(row["accuracy_without_rest"]) > 2 / 6, row["method"]
    for file in Path("runs/study/cells").glob("*.json"):
        assert json.loads(file.read_text())["result"]["scores"]["confusion_labels"] == [0, *ids]


def test_people_with_other_exercises_are_pointed_out(quick, command):
    write_exercises(5, 1, [1, 2])
    write_exercises(5, 2, [2])
    others = ("svm", "random-forest", "metakernel", "metakernel-gesture", "sbert-ohem")
    flags = (f"--models.{name}=null" for name in others)
    out, rows = run(command, "ninapro-db5-gestures", "--reference=lda", *flags)
    assert len(rows) == 2 and "5 classes, any rest included, for subject 1." in out
    assert "3 classes, any rest included, for subject 2." in page()


def test_the_force_study_takes_the_third_exercise(quick, command):
    write_exercises(2, 1, [2, 3])
    _, rows = run(command, "ninapro-db2-force")
    assert len(rows) == 6 and not {"r", "accuracy"} & set(rows[0])
    assert all(float(row["force_r"]) > 0.5 for row in rows[:5])
