"""Tables with columns for the subject, session and exercise, as DB1 is shared."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import emgzoo

MOVEMENT = np.repeat([0, 1, 0, 1, 0, 2, 0, 2, 0], 20)
REPETITION = np.repeat([0, 1, 0, 2, 0, 1, 0, 2, 0], 20)
WITH_REST = np.repeat([1, 2, 1, 2], [50, 40, 40, 50])


@pytest.fixture(params=[".csv", ".npz", ".mat"])
def write(request, tmp_path, table, noise):
    """Each keyword is a column with a value for each block of 180 rows."""

    def write(name="db1", label="restimulus", **keys):
        blocks = max(map(len, keys.values()), default=1)
        columns = {"emg": noise(180 * blocks), label: np.tile(MOVEMENT, blocks)}
        columns["rerepetition"] = np.tile(REPETITION, blocks)
        columns |= {key: np.repeat(values, 180) for key, values in keys.items()}
        path = tmp_path / f"{name}{request.param}"
        if request.param == ".csv":
            table("," + ",".join(columns), range(180 * blocks), *columns.values(), name=path.name)
        elif request.param == ".npz":
            np.savez(path, **columns)
        else:
            savemat(path, columns)
        return path, columns["emg"].reshape(blocks, 180)

    return write


def test_two_people_stay_two(write, refusal, quietly):
    path, emg = write(subject=[1, 4])
    people = emgzoo.read_all(path, rate=100)
    assert [person.subject for person in people] == ["1", "4"]
    assert_array_equal([person.emg[:, 0] for person in people], emg)
    assert "the subjects 1, 4; give --subject" in refusal(path, rate=100)
    assert "has no subject '99'" in refusal(path, rate=100, subject=99)
    read = quietly(path, rate=100, subject="S04")
    assert read.subject == "4"
    assert_array_equal(read.emg[:, 0], emg[1])


def test_sessions_and_ids_that_are_words(write, refusal, quietly):
    path, emg = write(participant_id=["ana", "ana", "ben"], Session=[1, 2, 1])
    assert "the sessions 1, 2; give --session" in refusal(path, rate=100, subject="ana")
    assert_array_equal(quietly(path, rate=100, subject="ana", session=2).emg[:, 0], emg[1])
    assert quietly(path, rate=100, subject="ben", session=1).subject == "ben"


def test_a_subject_is_picked_among_tables(write, tmp_path):
    (_, _), (path, emg) = write("a", subject=[1]), write("b", subject=[2])
    (read,) = emgzoo.read_all(tmp_path, rate=100, subject=2)
    assert_array_equal(read.emg.T, emg)
    with pytest.raises(emgzoo.EmgzooError, match="--subject"):
        emgzoo.read_all(tmp_path, rate=100, subject=3)
    assert emgzoo.read(path, rate=100, subject="ana").subject == "ana"


def test_movement_ids_run_on_across_exercises(write, quietly):
    path, emg = write(subject=[1, 1, 2], exercise=[1, 2, 3])
    read = quietly(path, rate=100, subject=1)
    assert_array_equal(read.emg[:, 0], emg[:2].ravel())
    assert_array_equal(read.gesture, np.r_[MOVEMENT, MOVEMENT + 12 * (MOVEMENT > 0)])
    assert_array_equal(read.repetition, np.tile(WITH_REST, 2))
    assert [each.gesture.max() for each in emgzoo.read_all(path, rate=100)] == [2, 14, 31]
    assert quietly(path, rate=100, subject=1, part="exercise 2").gesture.max() == 14


def test_other_labels_that_recur_in_each_exercise(write, advised, quietly):
    path, _ = write(label="label", exercise=[1, 2])
    alike, one = (quietly(path, **options) for options in advised(path, rate=100))
    assert_array_equal(alike.gesture, np.tile(MOVEMENT, 2))
    assert_array_equal(one.gesture, MOVEMENT)
    assert set(quietly(path, rate=100, gesture="exercise").gesture) == {1, 2}


@pytest.mark.parametrize("gesture", [None, "none"])
def test_each_repetition_has_its_rest(write, quietly, gesture):
    read = quietly(write()[0], rate=100, gesture=gesture)
    assert_array_equal(read.repetition, WITH_REST)


def test_exercises_and_labels_that_are_words(table, noise, quietly):
    exercises, labels = (
        np.repeat(["wrist curl", "grip"], 100),
        np.repeat(["up", "down", "up"], [50, 50, 100]),
    )
    read = quietly(table("exercise,emg,label", exercises, noise(200), labels), rate=100)
    assert [read.gesture_names[label] for label in read.gesture] == list(labels)


def test_repetitions_that_count_from_zero_are_kept(table, noise, quietly):
    trials = np.arange(180) // 40
    path = table("emg,label,trial", noise(180), MOVEMENT, trials)
    for gesture in (None, "none"):
        assert_array_equal(quietly(path, rate=100, gesture=gesture).repetition, trials)


def test_each_person_has_a_clock_and_may_be_named_once(table, noise):
    named = [7, *[""] * 99, 8, *[""] * 99]
    path = table("subject,time,emg", named, np.tile(np.arange(100) / 200, 2), noise(200))
    found = [(read.subject, read.rate, len(read)) for read in emgzoo.read_all(path)]
    assert found == [("7", 200, 100), ("8", 200, 100)]


def test_rows_of_people_in_turn_and_one_file_of_targets_for_all(table, noise, refusal):
    assert "shuffled" in refusal(table("subject,emg", [1, 2] * 100, noise(200)), rate=100)
    both = table("subject,emg", np.repeat([1, 2], 100), noise(200))
    labels = table("subject,label", np.repeat([1, 2], 100), [0] * 200, name="labels.csv")
    assert "several" in refusal(table("emg", noise(200), name="a.csv"), rate=100, targets=labels)
    assert "--subject" in refusal(both, rate=100, targets=table("label", [0] * 100, name="b.csv"))


def test_a_subject_that_is_spelt_otherwise_on_one_row(table, noise, quietly, refusal):
    names = ["ana"] * 100
    names[40] = "Ana"
    assert quietly(table("emg,subject", noise(100), names), rate=100).subject == "ana"
    names[40] = "ana."
    assert "line 42 alone" in refusal(table("emg,subject", noise(100), names), rate=100)


@pytest.mark.parametrize("packing", ["zip", "tar", "manifest"])
@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_a_subject_is_picked_however_the_files_are_listed(tmp_path, noise, packing, suffix):
    emg, lab = {"ana": noise(50, 1), "ben": noise(50, 1)}, tmp_path / "lab"
    for name, signal in emg.items():
        (own := tmp_path / name).mkdir()
        if suffix == ".npz":
            np.savez(own / "take.npz", emg=signal, fs=100, subject=name)
        else:
            emgzoo.Recording(signal, 100, subject=name).save(own / "take.h5")
        if packing != "manifest":
            shutil.make_archive(lab / name, packing, own)
    if packing == "manifest":
        (lab := tmp_path / "lab.yaml").write_text(f"recordings: [ana/take{suffix}, ben]")
    (ben,) = emgzoo.read_all(lab, subject="ben")
    assert_array_equal(ben.emg, emg["ben"])
    with pytest.raises(emgzoo.EmgzooError, match="subject"):
        emgzoo.read_all(lab, subject="cy")
