"""What every architecture must do. A new file in emgzoo/models is picked up here."""

import numpy as np
import pytest
import torch
from lightning import Trainer

import emgzoo
from emgzoo.data import RecordingsDataModule
from emgzoo.data.episodes import Episodes
from emgzoo.models.core.tuning import make_adam
from tests.helpers import recording_for, small_model, write_npz

pytestmark = pytest.mark.parametrize("name", emgzoo.list_architectures())


@pytest.fixture
def model(name):
    torch.manual_seed(0)
    return small_model(name)


@pytest.fixture
def data(model, tmp_path):
    episodes = Episodes(24, 16) if model.learns_from_episodes else None
    file = write_npz(tmp_path / "person.npz", recording_for(model))
    return RecordingsDataModule(file, batch_size=16, batches_per_epoch=3, episodes=episodes)


def assert_same(first, second, tolerance=0.0):
    for name, values in vars(first).items():
        if values is None:
            assert getattr(second, name) is None
        elif values.dtype.kind == "f" or not tolerance:
            np.testing.assert_allclose(
                getattr(second, name), values, rtol=tolerance, atol=tolerance
            )


def test_it_fits_a_small_batch_with_gradients_for_every_weight(model, data):
    model.fit_front_end(data)
    batch, losses = next(iter(data.train_dataloader())), []
    optimizer, reached = make_adam(model.parameters(), 1e-2, 0.0), set()
    for _ in range(80):
        optimizer.zero_grad()
        losses.append(model.loss(batch))
        losses[-1].backward()
        reached |= {name for name, weights in model.named_parameters() if weights.grad.any()}
        optimizer.step()
    assert reached == {name for name, _ in model.named_parameters()}
    assert min(losses[-10:]) < 0.4 * losses[0]


def test_a_plain_trainer_then_finetune_save_load_and_score(model, data, tmp_path):
    trainer = Trainer(
        max_epochs=1, logger=False, default_root_dir=tmp_path, enable_progress_bar=False
    )
    trainer.fit(model, data)
    (scores,) = trainer.test(model, data, verbose=False)
    assert np.isfinite(scores["test/score"])
    restored = type(model).load_from_checkpoint(
        trainer.checkpoint_callback.best_model_path, weights_only=True
    )
    assert restored.pipeline.to_plain() == model.pipeline.to_plain()

    other_equipment = recording_for(model, subject=1, channels=4)
    tuned = emgzoo.finetune(model, other_equipment, steps=2, distil=False)
    tuned.save(tmp_path / "me.safetensors")
    loaded = emgzoo.load(tmp_path / "me.safetensors")
    assert not loaded.training
    assert_same(tuned.predict(other_equipment), loaded.predict(other_equipment))
    assert np.isfinite(list(emgzoo.score(loaded, other_equipment).values())).all()


def test_it_is_causal_and_exports(model, tmp_path):
    recording = recording_for(model)
    tuned = emgzoo.finetune(model, recording, steps=2, from_scratch=True)
    part = recording[: round(3 * recording.rate)]
    whole, early = tuned.predict(recording), tuned.predict(part)
    assert 0 < early.time[0] <= 0.25
    opening = {k: v[: len(early)] for k, v in vars(whole).items() if v is not None}
    assert_same(early, emgzoo.Prediction(**opening), 1e-3)
    tuned.export(tmp_path / "model.onnx")
    assert_same(early, emgzoo.load_exported(tmp_path / "model.onnx").predict(part), 2e-3)
