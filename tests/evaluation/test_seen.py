"""No figure is taken on signal or people that a model has already met."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning, Recording
from emgzoo.data import RecordingsDataModule
from emgzoo.data.fingerprint import sampled_hashes
from emgzoo.models.core.optimising import Tuning
from tests.armband import unlabelled, worn
from tests.helpers import ROOT, small_model, write_npz
from tests.test_promises import SIMULATED

pytestmark = [
    pytest.mark.filterwarnings("error:.*(left out|learnt from):emgzoo.EmgzooWarning"),
    pytest.mark.usefixtures("brief_calibration"),
]
PERSON = emgzoo.simulate(movements=2, repetitions=4, trial_seconds=5)
FIRST, SECOND, THIRD = (PERSON.select([number]) for number in (1, 2, 3))


def refused(model, recordings):
    with pytest.raises(EmgzooError, match=r"nothing is left to score.*allow_seen"):
        emgzoo.score(model, recordings)


def joined(parts, change=lambda emg: emg):
    emg, angles = (np.vstack([getattr(p, name) for p in parts]) for name in ("emg", "angles"))
    return Recording(change(emg), 100, angles=angles, kind="envelope")


def network(recordings, model=None, **options):
    model = model or small_model("lstm")
    return emgzoo.finetune(model, recordings, steps=2, distil=False, progress=False, **options)


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    file = tmp_path_factory.mktemp("seen") / "mine.safetensors"
    emgzoo.finetune(emgzoo.load("metakernel"), FIRST, progress=False).save(file)
    return emgzoo.load(file)


def test_the_calibration_is_left_out(mine):
    with pytest.warns(EmgzooWarning, match="10.0 s of 40.0 s are left out"):
        scores = emgzoo.score(mine, PERSON)
    assert scores == emgzoo.score(mine, [PERSON[500:2000], PERSON[2500:]])
    refused(mine, FIRST)
    refused(mine, FIRST[0][130:370])
    assert emgzoo.score(mine, FIRST, allow_seen=True)["r"] > scores["r"]


@pytest.mark.parametrize(
    "change", [lambda x: x, lambda x: x[:, ::-1], lambda x: 1.1 * x + 0.01, lambda x: x.round(6)]
)
def test_it_is_found_when_joined_reordered_scaled_or_rounded(mine, change):
    with pytest.warns(EmgzooWarning) as caught:
        emgzoo.score(mine, joined([SECOND[0], *FIRST, SECOND[1]], change))
    assert "10.0 s of 20.0 s" in str(caught[0].message)


def test_smooth_signal_is_told_apart():
    time = np.arange(6000)[:, None] / 1000
    smooth = Recording(2 + np.sin(time * [5.1, 7.3]), 1000, angles=np.sin(time), kind="envelope")
    model = network(smooth[:3000])
    refused(model, smooth[1000:2500])
    emgzoo.score(model, smooth[3000:])


def test_adapting_validation_and_an_earlier_calibration_count(gesture_model):
    today = worn(seed=11)
    refused(emgzoo.adapt(gesture_model, unlabelled(today)), today)
    tuned = network(FIRST, validation=SECOND)
    refused(tuned, SECOND)
    refused(network(THIRD, tuned), FIRST)
    with pytest.raises(EmgzooError, match="validation shares signal"):
        network(FIRST, validation=PERSON)


@pytest.mark.filterwarnings("ignore:the teacher", "ignore:this model was calibrated")
def test_what_a_network_learnt_counts_for_its_heirs_too(mine, tmp_path, monkeypatch):
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 2)  # a teacher's too
    options = {"steps": 2, "progress": False}
    teacher, student = network(FIRST), small_model("tcn")
    taught = emgzoo.finetune(student, replace(SECOND[0], subject="b"), teacher=teacher, **options)
    teacher.save(file := tmp_path / "teacher.safetensors")
    other = replace(THIRD[0], subject="c")
    for model in (taught, network(other, taught), network(other, teacher)):
        refused(model, FIRST)
        with pytest.raises(EmgzooError, match="of other people"):
            model.save(file)
    emgzoo.score(emgzoo.finetune(student, SECOND, teacher=mine, **options), FIRST)  # a solve
    split = {"repetitions": [2], "test_repetitions": [1], "methods": "fine-tuned"}
    with pytest.raises(EmgzooError, match="nothing is left to score"):
        emgzoo.evaluate(student, PERSON, teacher=teacher, **split, **options)


def test_a_solve_forgets_the_earlier_calibration(mine):
    options = {"repetitions": [2], "test_repetitions": [1], "methods": "fine-tuned"}
    assert not emgzoo.evaluate(mine, PERSON, **options).cautions


@pytest.mark.parametrize("marked", [True, False])
def test_a_model_of_an_earlier_release_knows_its_calibration(marked):
    model = emgzoo.load(ROOT / "tests" / "fixtures" / "calibrated-v4.safetensors")
    person = emgzoo.simulate(**SIMULATED)
    refused(model, person if marked else replace(person, repetition=None))
    emgzoo.score(model, emgzoo.simulate(1, **SIMULATED))


@pytest.mark.parametrize("is_of_an_earlier_release", [False, True])
def test_it_is_found_beside_a_channel_that_the_model_does_not_read(is_of_an_earlier_release):
    named = replace(FIRST[0], channel_names=list("abcdefghij"))
    model = network(learnt := named.select(channels=range(9)))
    if is_of_an_earlier_release:
        model.provenance["calibration"]["fingerprint"] = sampled_hashes(learnt.emg)
    refused(model, named)


def test_a_trained_model_knows_its_data_by_content(db1):
    model, met = small_model("lstm"), emgzoo.read(db1 / "S1_A1_E1.mat")
    model.fit_front_end(emgzoo.data.NinaproDataModule(db1, subjects=[1]))
    model.fit_front_end(emgzoo.data.NinaproDataModule(db1, subjects=[2]))  # as in further training
    renamed = replace(met, source="other.mat", subject="x")
    refused(model, renamed.select([1, 10]))
    emgzoo.score(model, renamed.select([2, 5, 7]))
    emgzoo.score(model, replace(emgzoo.read(db1 / "S3_A1_E1.mat"), source=met.source, subject="1"))
    with pytest.raises(EmgzooError, match=r"subject x is not new.*folds"):
        emgzoo.evaluate(model, renamed.select([2, 5]), methods="uncalibrated")
    del model.provenance["pretrained"]["training"]["fingerprint"]  # as an earlier release saved it
    refused(model, met.select([1]))
    emgzoo.score(model, met.select([2]))


def test_a_shared_model_still_knows_what_it_learnt_from(real_data, command):
    model = emgzoo.load("tcn")
    model.fit_front_end(RecordingsDataModule(PERSON))
    model.save("trained.safetensors")
    assert command("share", "trained.safetensors", "--out", "upload")[0] == 0
    refused(shared := emgzoo.load("upload"), FIRST)
    with pytest.raises(EmgzooError, match="is not new"):
        emgzoo.evaluate(shared, emgzoo.read(real_data / "ninapro-db1" / "S1_A1_E1.mat"))


def test_a_file_is_not_seen_for_its_name_alone(db1):
    namesake = emgzoo.read(db1 / "S1_A1_E1.mat")
    emgzoo.score(emgzoo.load("tcn"), namesake.select([1]))
    assert not emgzoo.evaluate("tcn", namesake, methods="uncalibrated").cautions


def test_one_recording_is_not_two_people_nor_in_two_parts():
    other = emgzoo.simulate(1, movements=2, repetitions=4, trial_seconds=5)
    people = [PERSON, other, replace(PERSON[700:3000], subject="twin")]
    with pytest.raises(EmgzooError, match="twin has the same signal as subject simulated-0"):
        emgzoo.evaluate("metakernel", people, methods="ridge")
    with pytest.raises(EmgzooError, match="one person would count as two"):
        RecordingsDataModule(people, split="subject", val=[]).setup()
    days = [replace(PERSON, session=day) for day in "12"]
    with pytest.raises(EmgzooError, match="in another part of the split"):
        RecordingsDataModule(days, split="session").setup()


def test_the_command_says_what_it_left_out(command, mine, tmp_path):
    mine.save("me.safetensors")
    file = write_npz(tmp_path / "all.npz", PERSON)
    assert "10.0 s of 40.0 s are left out" in command("score", "me.safetensors", file)[1]
    assert "too high" in command("score", "me.safetensors", file, "--allow-seen")[1]


def test_angles_on_another_scale_have_no_error():
    postures = {1: [1.0] * 10, 2: [-1.0] * 10}
    prompts = [replace(trial, angles=None, angle_unit=None) for trial in FIRST]
    model = emgzoo.finetune(emgzoo.load("metakernel"), prompts, postures=postures, progress=False)
    scores = emgzoo.score(model, [replace(trial, angle_unit=None) for trial in SECOND])
    assert "r" in scores and not {"rmse", "nrmse", "r2"} & set(scores)


@pytest.mark.parametrize(
    ("name", "path", "options", "learnt", "tested"),
    [
        ("sbert-ohem", "ninapro-db1/S2_A1_E1.mat", {}, [1, 10], 5),
        ("myo-wrist", "myo-readings/6666.tar.bz2", {"session": 2}, [1, 5], 6),
        ("mtl-transformer", "contraction-intensity/S5.tar.xz", {}, [2, 3], 4),
    ],
)
def test_a_checkpoint_knows_its_pretraining(real_data, name, path, options, learnt, tested):
    model, person = emgzoo.load(name), emgzoo.read_all(real_data / path, **options)
    person = [replace(recording, source="renamed") for recording in person]
    refused(model, [part for r in person for part in r.select(learnt)])
    emgzoo.score(model, [part for r in person for part in r.select(tested)][:4])
    with pytest.raises(EmgzooError, match="is not new"):
        emgzoo.evaluate(model, person)


def test_a_real_pretraining_subject_is_fine_tuned_but_not_called_new(real_data, command):
    file = shutil.copy(real_data / "ninapro-db1" / "S1_A1_E1.mat", ".")
    flags = ["--repetitions", 1, "--no-explain", "--test-repetitions"]
    status, out, error = command("finetune", "metakernel", file, *flags, 2)
    assert status == 0 and "Subject 1 is not a new person" in out and "warning" not in error
    assert "There are no scores" in command("finetune", "metakernel", file, *flags, 3)[1]
    student, person = emgzoo.load("fit"), emgzoo.read(file)
    student.provenance = {}
    with pytest.raises(EmgzooError, match="since the teacher was pretrained"):
        emgzoo.evaluate(student, person)
    exercise_2 = replace(PERSON, source="S1_A1_E2.mat")
    for recording in (exercise_2, person.select(channels=range(8))):
        with pytest.raises(EmgzooError, match="is not new"):
            emgzoo.evaluate("metakernel", recording)
