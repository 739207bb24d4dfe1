"""Recipes that draw episodes from several datasets and sessions."""

from pathlib import Path

import numpy as np
import pytest
import torch

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.adaptation.population import as_strangers_wear_it
from emgzoo.data import Episodes, RecordingsDataModule
from emgzoo.data.mix import Mixed
from emgzoo.data.simulator import simulate_grid
from emgzoo.data.split_frames import as_envelope, with_random_postures
from emgzoo.training.recipe import instantiate, override, read_recipe
from emgzoo.training.run import run_recipe
from tests.armband import accuracy, unlabelled, worn
from tests.helpers import small_model, write_npz, write_yaml

FRAMES = {"span": 0.25, "step": 0.05, "window": 0.05}


@pytest.fixture
def lab(tmp_path):
    """Two people on two days. `gains` can make the second day easy to tell from the first."""

    def write(gains):
        entries = []
        for number, (subject, day) in enumerate([("a", 0), ("a", 1), ("b", 0), ("b", 1)]):
            repetition = np.repeat([1, 2, 3, 4], 5 * 300)
            recording = worn(
                (0, 1, 2, 3, 4) * 4,
                seed=number,
                seconds=1.5,
                gains=gains**day,
                repetition=repetition,
            )
            write_npz(tmp_path / "lab" / f"{number}.npz", recording)
            entries.append({"path": f"{number}.npz", "subject": subject, "session": str(day)})
        manifest = {"defaults": {"rings": [8]}, "recordings": entries}
        return write_yaml(tmp_path / "lab" / "lab.yaml", manifest)

    return write


def episodes(data, count=40):
    torch.manual_seed(0)  # from which a DataModule takes its own
    model = small_model("metakernel", targets=["gesture"], encoder="frame", front_end=FRAMES)
    model.fit_front_end(data)
    batches = data.train_dataloader().dataset
    return [batches[0, number] for number in range(count)]


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_queries_come_from_another_session_as_often_as_asked(lab, share):
    plan = Episodes(40, 40, by_gesture=True, session_share=share)
    for batch in episodes(RecordingsDataModule(lab(1000.0), episodes=plan, val=[])):
        apart = abs(batch["query"]["windows"].mean() - batch["support"]["windows"].mean())
        assert (apart > 1.5) == bool(share)


def test_datasets_of_other_devices_are_drawn_by_their_weights(lab, tmp_path):
    write_npz(tmp_path / "grid.npz", simulate_grid(grid=(2, 2), rate=500, trial_seconds=1))
    mix = [Mixed({"root": "../../grid.npz"}, weight=3), Mixed({"root": "gone"}, optional=True)]
    plan = Episodes(40, 40, by_gesture=True, channel_share=1.0)
    with pytest.warns(EmgzooWarning, match="without an optional dataset.*gone"):
        batches = episodes(RecordingsDataModule(lab(1.0), episodes=plan, mix=mix), 200)
    channels = np.array([batch["query"]["windows"].shape[2] for batch in batches])
    assert set(channels) == {4, 8} and np.mean(channels == 4) == pytest.approx(0.75, abs=0.08)


def test_a_shipped_recipe_goes_without_a_dataset_only_when_told(db1):
    recipe = override(
        read_recipe("pretrain/metakernel"), {"data.root": str(db1), "data.subjects": [1]}
    )
    with pytest.raises(EmgzooError, match=r"myo-readings.*--data\.allow_missing true"):
        instantiate(recipe, "").datamodule.content_key()
    with pytest.warns(EmgzooWarning, match="without an optional dataset"):
        instantiate(override(recipe, {"data.allow_missing": True}), "").datamodule.content_key()


def test_a_network_cannot_mix_devices(lab):
    data = RecordingsDataModule(lab(1.0), mix=[Mixed()])
    with pytest.raises(EmgzooError, match="mix needs metakernel"):
        small_model("lstm").fit_front_end(data)


def test_a_simulated_envelope_is_the_mean_size_of_the_signal():
    noise = emgzoo.Recording(np.random.default_rng(0).normal(5, 2, (20_000, 1)), 1000)
    assert as_envelope(noise).emg.mean() == pytest.approx(2 * np.sqrt(2 / np.pi), rel=0.03)


def population_run(root, out, more):
    changes = {"data.root": str(root), "data.subjects": None, "data.mix": None, "data.read": None}
    changes |= {"data.train": [1, 2], "data.val": [3], "data.test": [4], "out": str(out)}
    changes |= {"data.batches_per_epoch": 20, "trainer.max_epochs": 2}
    return Path(run_recipe(override(read_recipe("pretrain/myo-wrist"), changes | more)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("EMAWeightAveraging", {"decay": 0.8}),
        ("StochasticWeightAveraging", {"swa_lrs": 0.01, "swa_epoch_start": 1}),
    ],
)
def test_a_population_is_solved_on_the_averaged_weights(lab, tmp_path, name, arguments):
    given = {"class_path": f"lightning.pytorch.callbacks.{name}", "init_args": arguments}
    more = {"trainer.callbacks": [given], "data.batches_per_epoch": 3}
    folder = population_run(lab(1.0), tmp_path, more)
    for model in map(emgzoo.load, (folder, folder / "last.ckpt")):
        table = as_strangers_wear_it(model.memory, model.pipeline).table(model.pipeline)
        embedded = model.features(torch.tensor(model.pipeline.scaler(table.frames))[:, None])
        torch.testing.assert_close(model.solutions["gesture"].support, embedded[:, 0])


@pytest.mark.slow
def test_a_population_model_decodes_at_once_and_adapts(lab, tmp_path):
    model = emgzoo.load(population_run(lab(1.0), tmp_path, {}))
    assert accuracy(model, worn(seed=9)) > 0.7
    today = emgzoo.adapt(model, unlabelled(worn((3, 0, 1, 4, 2), seed=8, turn=3)))
    assert accuracy(today, worn(seed=9, turn=3)) > 0.95


def test_a_gesture_network_gets_its_own_windows_and_an_episode_of_any_dataset(lab, tmp_path):
    other = simulate_grid(grid=(1, 8), rate=500, gestures=2, trial_seconds=1)
    write_npz(tmp_path / "grid.npz", other)
    plan, mix = Episodes(20, 20, by_gesture=True), [Mixed({"root": "../../grid.npz"})]
    data = RecordingsDataModule(lab(1.0), episodes=plan, mix=mix, batch_size=7)
    model = small_model("multistream-wpta")
    model.fit_front_end(data)
    batches = [data.train_dataloader().dataset[0, number] for number in range(30)]
    assert {len(batch["windows"]) for batch in batches} == {7}
    assert {3, 5} <= {len(batch["support"]["gesture_ids"]) for batch in batches}
    alone = {
        name: values for name, values in batches[0].items() if name not in ("support", "query")
    }
    assert model.eval().loss(batches[0]) > model.loss(alone)

    write_npz(tmp_path / "grid.npz", simulate_grid(grid=(2, 2), rate=500, trial_seconds=1))
    with pytest.raises(EmgzooError, match="has 4 channels"):
        model.fit_front_end(RecordingsDataModule(lab(1.0), episodes=plan, mix=mix))


def test_simulated_postures_rest_at_zero_and_are_one_for_each_person_and_gesture():
    def held(subject):
        recording = with_random_postures(worn((0, 1, 0, 2, 0, 1, 0), seconds=4, subject=subject))
        return recording.angles[400::800]

    first, other = held("a"), held("b")
    np.testing.assert_allclose(first[::2], 0, atol=1e-6)
    np.testing.assert_allclose(first[1], first[5], atol=1e-6)
    assert np.abs(first[1] - first[3]).max() > 0.5 and np.abs(first[1] - other[1]).max() > 0.5


def test_other_equipment_changes_amplitudes_alone_and_in_any_unit():
    plan, mask = Episodes(noise_floor=0.6, exponent=0.2), torch.tensor([1.0, 0.0])
    windows = torch.rand(9, 5, 3, 2, generator=torch.Generator().manual_seed(0))
    for seed in range(6):
        small, large = (
            plan.on_other_equipment(windows * unit, mask, np.random.default_rng(seed)) / unit
            for unit in (2**-20, 1)
        )
        np.testing.assert_allclose(small, large, rtol=1e-4)
        np.testing.assert_array_equal(large[..., 1], windows[..., 1])
        assert not np.allclose(large[..., 0], windows[..., 0])
