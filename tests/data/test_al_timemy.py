"""Al-Timemy's amputees, from the files that users have to the protocol of Hua, Wang et al. 2020."""

import csv
import io
import tarfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

import emgzoo
from emgzoo.data import AlTimemyDataModule
from emgzoo.errors import EmgzooError, EmgzooWarning
from tests.helpers import ROOT, write_yaml

SAMPLES = {1: 900, 2: 1300, 3: 800, 4: 1200, 5: 1100, 6: 1100, 7: 1000}  # by trial


def write_trial(folder, subject, grip, level, trial, channels=9):
    path = folder / f"A{subject}_Force Exp" / f"{grip}_{level}"
    path.mkdir(parents=True, exist_ok=True)
    emg = np.random.default_rng(trial).normal(size=(SAMPLES[trial], channels))
    emg[:, len(grip)] *= 2 + len(level)
    name = f"A{subject}_{grip}_{level}_t{trial}.mat"
    savemat(path / (name.lower() if trial == 2 else name), {f"t{trial}": emg})
    return emg


@pytest.fixture(scope="module")
def amputees(tmp_path_factory):
    folder = tmp_path_factory.mktemp("al-timemy")
    for subject, channels in ((2, 9), (7, 12)):
        for grip, level in (("Th", "low"), ("Th", "high"), ("Ball", "low"), ("Ball", "high")):
            for trial in SAMPLES:
                write_trial(folder, subject, grip, level, trial, channels)
    return folder


@pytest.mark.parametrize(
    ("grip", "level", "name", "level_id"),
    [("ThIndMid", "med", "tripod grip", 1), ("Ind", "high", "index flexion", 2)],
)
def test_a_trial_is_read_whole_with_the_labels_of_its_name(tmp_path, grip, level, name, level_id):
    emg = write_trial(tmp_path, 3, grip, level, 2, channels=12)
    recording = emgzoo.read(tmp_path)
    assert_array_equal(recording.emg, emg)
    assert (recording.subject, recording.rate, recording.kind) == ("3", 2000, "raw")
    assert [recording.gesture_names[each] for each in set(recording.gesture)] == [name]
    assert (set(recording.force_level), set(recording.repetition)) == ({level_id}, {2})
    assert "rate 2000 Hz, from the dataset's description" in recording.notes


def test_files_that_are_joined_by_a_pattern_keep_their_gestures_apart(amputees):
    joined = emgzoo.read(amputees, pattern="A{subject}_{gesture}_{level}_t1.mat", subject=2)
    names = [joined.gesture_names[each].lower() for each in joined.gesture[:: SAMPLES[1]]]
    assert names == ["ball", "ball", "th", "th"]


def test_the_real_archive(real_data):
    recordings = emgzoo.read_all(archive := real_data / "al-timemy" / "A6.tar.bz2")
    assert len(recordings) == 6 * 3 * 5
    with tarfile.open(archive) as tar:
        member = next(each for each in tar if each.isfile())
        variables = loadmat(io.BytesIO(tar.extractfile(member).read()))
    (same,) = (each for each in recordings if each.source.endswith(Path(member.name).name))
    assert_array_equal(same.emg, variables[f"t{same.repetition[0]}"])


def trials_in(data, part):
    return sorted({int(each.source[-5]) for each in data.load_part(part)})


def test_the_five_longest_trials_of_eight_channels_are_split_by_their_rank(amputees):
    data = AlTimemyDataModule(amputees)  # from the longest: trials 2, 4, 5, 6 and 7
    assert [trials_in(data, part) for part in ("train", "val", "test")] == [[2, 5, 6], [4], [7]]
    tested = data.load_part("test")
    assert len(tested) == 2 * 4 and {int(each.repetition[-1]) for each in tested} == {5}
    twelve = np.random.default_rng(7).normal(size=(SAMPLES[7], 12))
    assert {each.channels for each in tested} == {8}
    np.testing.assert_allclose(tested[-1].emg[:, 7], twelve[:, 7], rtol=1e-6)


def test_the_papers_split_validates_on_its_test_and_says_so(amputees):
    data = AlTimemyDataModule(amputees, validate_on_test=True, subjects=[2])
    with pytest.warns(EmgzooWarning, match="the test trials also pick the epoch"):
        parts = [trials_in(data, part) for part in ("train", "val", "test")]
    assert parts == [[2, 5, 6], [4, 7], [4, 7]]
    assert "train 1, 3, 4; val and test 2, 5." in data.describe_split()
    for options in ({"val": [1]}, {"split": "time"}):
        with pytest.raises(EmgzooError, match="validate_on_test"):
            AlTimemyDataModule(amputees, validate_on_test=True, **options)


@pytest.mark.slow
def test_the_study_sets_the_papers_figures_for_whoever_is_there_beside_ours(amputees, command):
    study = yaml.safe_load((ROOT / "recipes/studies/hua-2020-amputees.yaml").read_text())
    study |= {"models": {"single-task": study["models"]["single-task"]}, "seeds": [0]}
    study["set"] |= {"trainer.max_epochs": 1, "data.batches_per_epoch": 1}
    file = write_yaml(Path("study.yaml"), study)
    status, out, _ = command("compare", file, "--data.root", amputees)
    assert status == 0 and "the test trials also pick the epoch" in " ".join(out.split()), out

    def theirs(name):
        text = Path(f"runs/study/{name}.csv").read_text()
        return [float(row["Accuracy, the paper's"]) for row in csv.DictReader(text.splitlines())]

    assert theirs("paper-subjects") == pytest.approx([0.9046, 0.8673], abs=1e-3)
    assert theirs("paper") == pytest.approx([0.88595], abs=1e-3)
