import copy
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning, Recording
from emgzoo.calibration.distillation import Teacher
from emgzoo.data import RecordingsDataModule
from emgzoo.evaluation.holdout import hold_out
from emgzoo.inference import threads
from emgzoo.training.recipe import override
from emgzoo.training.run import run_recipe
from tests.armband import worn
from tests.helpers import small_model, small_recipe

pytestmark = pytest.mark.usefixtures("brief_calibration")


@pytest.fixture(scope="module")
def split(person):
    return hold_out([person], repetitions=[1])


def r_after(name, calibration, test, **options):
    return emgzoo.score(emgzoo.finetune(emgzoo.load(name), calibration, **options), test)["r"]


@pytest.mark.slow
def test_it_is_seeded_improves_and_leaves_everything_else_alone(split):
    model = emgzoo.load("fit")
    weights, state = copy.deepcopy(model.state_dict()), torch.get_rng_state()
    first, again, other = (
        emgzoo.finetune(model, split.calibration(), steps=10, seed=s) for s in (0, 0, 1)
    )
    torch.testing.assert_close(model.state_dict(), weights, rtol=0, atol=0)
    assert torch.equal(state, torch.get_rng_state())
    assert torch.equal(first.head.weight, again.head.weight)
    assert not torch.equal(first.head.weight, other.head.weight)
    assert emgzoo.score(first, split.test)["r"] > max(0.8, emgzoo.score(model, split.test)["r"])


@pytest.mark.slow
def test_a_spare_core_prepares_lessons_and_changes_no_weight(split, monkeypatch):
    lesson, makers, tuned = Teacher.lesson, [], []

    def noted(*arguments):
        makers[-1].add(threading.current_thread())
        return lesson(*arguments)

    monkeypatch.setattr(Teacher, "lesson", noted)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for cores in (1, 2):
        makers.append(set())
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        tuned.append(emgzoo.finetune(emgzoo.load("fit"), split.calibration(), steps=5))
    assert makers[0] == {threading.current_thread()}
    assert [maker.is_alive() for maker in makers[1]] == [False]
    torch.testing.assert_close(tuned[0].state_dict(), tuned[1].state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("rate", "seconds", "learning_rate"), [(1000, 4, 5e-4), (2000, 4, 2e-3), (1000, 130, 2e-3)]
)
def test_wpta_moves_gently_only_on_little_signal_from_equipment_that_it_knows(
    rate, seconds, learning_rate
):
    model, labels = emgzoo.load("multistream-wpta"), np.arange(21).repeat(rate * seconds // 21)
    emg = np.random.default_rng(0).standard_normal((len(labels), 8))
    recording = Recording(emg, rate, gesture=labels % 7, force_level=labels % 3)
    usual, stated = (
        emgzoo.finetune(model, recording, steps=1, learning_rate=given).dense[1].weight
        for given in (None, learning_rate)
    )
    assert torch.equal(usual, stated)


def test_a_model_of_spectra_refuses_an_envelope(split):
    with pytest.raises(EmgzooError, match=r"is an envelope.*from 20 Hz up"):
        emgzoo.finetune(emgzoo.load("multistream-wpta"), split.calibration(), steps=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "changed"),
    [
        ("head", {"head"}),
        ("adapter", {"head", "embed", "norm"}),
        ("full", {"head", "embed", "norm", "project"}),
    ],
)
def test_modes_train_their_own_weights(split, mode, changed):
    model = emgzoo.load("sbert-ohem")
    tuned = emgzoo.finetune(model, split.calibration(), mode=mode, steps=2, distil=False)
    before = model.state_dict()
    moved = {
        name.split(".")[-2]
        for name, w in tuned.state_dict().items()
        if not torch.equal(w, before[name])
    }
    assert moved & {"head", "embed", "norm", "project"} == changed


def test_from_scratch_uses_nothing_pretrained(split):
    model, spoiled = emgzoo.load("fit"), emgzoo.load("fit")
    spoiled.embed.weight.data.zero_()
    first, second = (
        emgzoo.finetune(m, split.calibration(), steps=2, from_scratch=True)
        for m in (model, spoiled)
    )
    assert torch.equal(first.embed.weight, second.embed.weight)
    assert not first.provenance["calibration"]["distilled"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["metakernel", "fit", "sbert-ohem"])
@pytest.mark.parametrize(("channels", "rate", "joints"), [(12, 2000, 10), (8, 200, 5)])
def test_it_moves_to_other_equipment(name, channels, rate, joints, capsys):
    raw = emgzoo.simulate(
        channels=channels, rate=rate, kind="raw", joints=joints, movements=3, repetitions=2
    )
    held = hold_out([raw])
    model = emgzoo.load(name)
    tuned = emgzoo.finetune(model, held.calibration(), steps=10, progress=True)
    assert emgzoo.score(tuned, held.test)["r"] > 0.8
    if name != "metakernel":
        replaced = ["embed.weight"] + ["head.weight", "head.bias"] * (joints != 10)
        assert tuned.provenance["calibration"]["replaced"] == replaced
        assert "embed.weight" in capsys.readouterr().err


def sized_for(model, **sizes):
    """By a DataModule, which leaves the head as it is."""
    recording = emgzoo.simulate(movements=1, repetitions=2, trial_seconds=1, **sizes)
    model.fit_front_end(RecordingsDataModule(recording))
    return model


@pytest.mark.parametrize("name", ["fit", "sbert-ohem", "lstm", "tcn", "smca-transformer"])
@pytest.mark.parametrize("channels", [7, 16, 33])
def test_other_channels_start_from_the_pretrained_input_weights(name, channels):
    """Further channels that repeat the first ones change nothing, and nor do missing flat ones."""
    model = emgzoo.load(name)
    moved = sized_for(model.copy(), channels=channels)
    windows = torch.randn(2, *model.pipeline.window_shape)
    windows[:, :, channels:] = 0
    repeated = windows.repeat(1, 1, 4, 1)[:, :, :channels]
    torch.testing.assert_close(moved.eval()(repeated), model(windows), atol=1e-4, rtol=1e-4)
    if channels > 10:
        repeated[:, :, -1] = 0
        assert not torch.allclose(moved(repeated), model(windows), atol=1e-3)


@pytest.mark.parametrize("way", ["finetune", "Trainer", "recipe", "other front end"])
def test_weights_follow_the_names_of_channels_and_joints_however_it_is_trained(way, tmp_path):
    named = emgzoo.simulate(channels=3, joints=2, movements=1, repetitions=2, trial_seconds=1)
    named = replace(named, channel_names=("a", "b", "c"), joint_names=("thumb", "index"))
    model = small_model("lstm")
    model.fit_front_end(RecordingsDataModule(named))
    mixed = replace(named.select(channels=[2, 0]), joint_names=("index", "thumb"))
    model.save(start := tmp_path / "start.safetensors")
    if way == "finetune":
        moved = emgzoo.finetune(model, mixed, steps=0, distil=False, freeze="head")
    elif way == "Trainer":
        (moved := model.copy()).fit_front_end(RecordingsDataModule(mixed))
    elif way == "other front end":
        moved = type(model).from_pretrained(start, front_end={"span": 0.2})
        moved.fit_front_end(RecordingsDataModule(mixed))
    else:
        mixed.save(tmp_path / "mixed.h5")
        recipe = small_recipe(tmp_path / "mixed.h5", tmp_path, "lstm", pretrained=str(start))
        moved = emgzoo.load(run_recipe(override(recipe, {"trainer.max_epochs": 0})))
    assert moved.lstm.weight_ih_l0.equal(model.lstm.weight_ih_l0[:, [2, 0]])
    assert moved.head.weight.equal(model.head.weight.flip(0))


def test_only_pretrained_weights_are_shared_among_channels():
    def rank(model):
        return torch.linalg.matrix_rank(model.embed.weight.reshape(-1, 16))

    wide = emgzoo.simulate(channels=16, movements=2, repetitions=1)
    tuned = emgzoo.finetune(emgzoo.load("fit"), wide, steps=0, distil=False)
    untrained = tuned.fresh(channels=10)
    untrained.set_pipeline(tuned.pipeline)
    assert (rank(tuned), rank(untrained)) == (10, 16)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["metakernel", "fit"])
def test_the_unit_of_the_signal_does_not_matter(name, split):
    scores = []
    for unit in (1, 1e-6, 1e3):
        parts = (
            [replace(r, emg=r.emg * unit) for r in part]
            for part in (split.calibration(), split.test)
        )
        scores.append(r_after(name, *parts, steps=5))
    assert np.ptp(scores) < 0.005


@pytest.mark.parametrize("name", ["metakernel", "sbert-ohem"])
def test_a_dead_channel_a_still_joint_and_gaps(name, person):
    emg, angles = person.emg.copy(), person.angles.copy()
    emg[:, 3], angles[:, 0], angles[500:900] = 0, 42, np.nan
    faulty = Recording(emg, 100, angles=angles)
    with pytest.warns(EmgzooWarning, match="channel 3 .*flat"):
        tuned = emgzoo.finetune(emgzoo.load(name), faulty, steps=2, mode="head")
    out = tuned.predict(faulty).angles
    assert np.isfinite(out).all()
    np.testing.assert_allclose(out[:, 0], 42, atol=1e-3)


def test_metakernel_asks_to_be_calibrated_and_can_be_again(calibrated, person):
    with pytest.raises(EmgzooError, match="calibrate it first"):
        emgzoo.load("metakernel").predict(person)
    other = emgzoo.simulate(1, movements=2, repetitions=1)
    twice, once = (
        emgzoo.finetune(model, other) for model in (calibrated, emgzoo.load("metakernel"))
    )
    np.testing.assert_array_equal(twice.predict(other).angles, once.predict(other).angles)


def test_bad_recordings(person):
    model = emgzoo.load("fit")
    for recordings, cause in (
        ([], "one or more Recordings"),
        ([person.emg], "one or more Recordings"),
        (Recording(person.emg, 100), "has no angles"),
        (person[:30], "too short"),
        (Recording(person.emg, 100, angles=person.angles * np.nan), "has no angles"),
        ([person, emgzoo.simulate(channels=8)], "one device"),
        ([person, emgzoo.simulate(joints=3)], "3 columns of angles"),
    ):
        with pytest.raises(EmgzooError, match=cause):
            emgzoo.finetune(model, recordings)


@pytest.mark.parametrize(
    ("name", "ignored"), [("metakernel", "force and gesture"), ("metakernel-gesture", "angles")]
)
def test_it_names_the_targets_that_it_ignores(name, ignored, capsys):
    emgzoo.finetune(emgzoo.load(name), worn(seconds=1), progress=True)
    assert f"Ignoring the recordings' {ignored}: " in capsys.readouterr().err
    emgzoo.finetune(emgzoo.load(name), worn(seconds=1))
    emgzoo.finetune(emgzoo.load("metakernel-gesture"), worn(seconds=1, angles=None))
    assert not capsys.readouterr().err
