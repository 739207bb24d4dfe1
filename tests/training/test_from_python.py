"""A Trainer of the user's own, on Recordings and lists of paths."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import LightningModule, Trainer

import emgzoo
from emgzoo import EmgzooError
from emgzoo.data import Episodes, NinaproDataModule, RecordingsDataModule
from tests.helpers import small_model, write_npz


def trainer():
    quiet = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    return Trainer(max_epochs=1, limit_train_batches=3, **dict.fromkeys(quiet, False))


@pytest.fixture(scope="module")
def people():
    return [emgzoo.simulate(n, channels=6, movements=2, trial_seconds=2, joints=4) for n in (1, 2)]


def frames(data):
    small_model("tcn").fit_front_end(data)
    return data.table("train").frames


def test_recordings_and_paths_give_the_frames_of_their_folder(people, tmp_path):
    files = [write_npz(tmp_path / f"{n}.npz", person) for n, person in enumerate(people)]
    expected = frames(RecordingsDataModule(tmp_path))
    for root in (people, files, iter(people), [people[0], str(files[1])]):
        np.testing.assert_array_equal(frames(RecordingsDataModule(root)), expected)
    one = frames(RecordingsDataModule(people, subjects="simulated-1"))
    louder = frames(RecordingsDataModule(replace(people[0], emg=2 * people[0].emg)))
    np.testing.assert_allclose(louder, 2 * one, rtol=1e-5)  # and so not from the same cache


def test_ninapro_takes_lists_too(db1):
    files = sorted(db1.glob("*.mat"))
    expected = frames(NinaproDataModule(db1, subjects=[1, 2]))
    for root in (files[:2], list(map(emgzoo.read, files[:2]))):
        np.testing.assert_array_equal(frames(NinaproDataModule(root, exercises=[1])), expected)


def test_what_is_no_data(people, db1):
    for root, fault in (([], "empty list"), (people[0].emg, "type ndarray"), (None, "NoneType")):
        with pytest.raises(EmgzooError, match=fault):
            RecordingsDataModule(root)
    for root in ([people[0], people[0]], [db1, db1 / "S1_A1_E1.mat"]):
        with pytest.raises(EmgzooError, match="in the data twice"):
            RecordingsDataModule(root).setup()


@pytest.mark.parametrize("name", ["tcn", "metakernel"])
def test_trainer_predict_gives_a_prediction_for_each_test_stretch(name, people):
    model, data = small_model(name), RecordingsDataModule(people, episodes=Episodes(24, 16))
    trainer().fit(model, data)
    outputs, stretches = trainer().predict(model, data), data.load_part("test")
    assert len(outputs) == len(stretches) == 8
    if model.needs_calibration:
        model = emgzoo.finetune(model, data.load_part("train", stretches[-1].subject))
    np.testing.assert_allclose(outputs[-1].angles, model.predict(stretches[-1]).angles, rtol=1e-4)
    assert outputs[-1].angle_unit == "degrees"


class Wrapper(LightningModule):
    def __init__(self, net):
        super().__init__()
        self.net, self.losses = net, []

    def training_step(self, batch, index):
        return self.net.training_step(batch, index) + self.net.loss(batch)

    def validation_step(self, batch, index):
        self.losses.append(self.net.validation_step(batch, index))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters())


@pytest.mark.parametrize("name", ["fit", "metakernel"])
def test_a_wrapped_model_moves_to_the_data_and_learns(name, people, tmp_path):
    wrapper, data = Wrapper(emgzoo.load(name).train()), RecordingsDataModule(people)
    before = dict(emgzoo.load(name).named_parameters())
    trainer().fit(wrapper, data)
    assert torch.stack(wrapper.losses).isfinite().all()
    after = dict(wrapper.net.named_parameters())
    assert all(
        w.shape != after[n].shape or not w.equal(after[n]) for n, w in list(before.items())[:3]
    )
    wrapper.net.save(tmp_path / "net.safetensors")
    assert emgzoo.load(tmp_path / "net.safetensors").pipeline.equipment.channels == 6


def test_errors_say_what_to_call(people):
    wrapper, data = Wrapper(small_model("tcn")), RecordingsDataModule(people)
    wrapper.other = small_model("lstm")
    with pytest.raises(EmgzooError, match=r"model.fit_front_end\(datamodule\)"):
        trainer().fit(wrapper, data)
    wrapper.net.fit_front_end(data)
    trainer().fit(wrapper, data)
    with pytest.raises(EmgzooError, match=r"model.loss\(batch\)"):
        wrapper.net(next(iter(data.train_dataloader())))
