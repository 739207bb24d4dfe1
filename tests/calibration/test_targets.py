"""Any architecture learns any targets, alone or together, and the result works as any model."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import Trainer
from torch import nn
from torch.nn import functional

import emgzoo
from emgzoo.data import RecordingsDataModule
from emgzoo.errors import EmgzooError
from emgzoo.models import FIT, TCN, AngleDecoder
from emgzoo.sklearn import EmgClassifier
from tests.armband import worn
from tests.helpers import small_recipe, write_npz, write_yaml
from tests.outside import assert_alike, run_graph

ALL = ["force_level", "angles", "gesture", "force"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


@pytest.fixture(scope="module")
def sides(person):
    return person.select(repetitions=[1, 2]), person.select(repetitions=[3])


@pytest.fixture(scope="module")
def both(sides):
    return emgzoo.finetune(emgzoo.load("fit"), sides[0], targets=["angles", "gesture"], steps=40)


def test_a_taught_network_learns_angles_and_gestures(both, sides):
    scores = emgzoo.score(both, sides[1])
    assert both.provenance["calibration"]["distilled"]
    assert scores["r"] > 0.9 and scores["accuracy"] > 0.85


def test_gestures_cost_the_kernels_angles_nothing(sides):
    alone, together = (
        emgzoo.finetune(emgzoo.load("metakernel"), sides[0], targets=targets)
        for targets in (None, ["gesture", "angles"])
    )
    first, second = (model.predict(sides[1][0]) for model in (alone, together))
    np.testing.assert_allclose(second.angles, first.angles, atol=1e-3)
    assert first.gesture is None and emgzoo.score(together, sides[1])["accuracy"] > 0.9


@pytest.mark.parametrize("name", ["metakernel", "fit"])
def test_probabilities_are_as_sure_as_they_are_right(name, real_data):
    person = emgzoo.read(real_data / "ninapro-db1" / "S2_A1_E1.mat")
    shown = person.select(repetitions=[1])
    model = emgzoo.finetune(emgzoo.load(name), shown, targets=["gesture"], mode="head")
    trials = person.select(repetitions=[2])
    rows = [model.predict(trial).on_clock_of(trial) for trial in trials]
    hits = np.concatenate([row.gesture == t.gesture for row, t in zip(rows, trials, strict=True)])
    sureness = np.concatenate([row.gesture_probabilities.max(axis=1) for row in rows])
    assert hits.mean() > 0.7 and abs(np.nanmean(sureness) - hits.mean()) < 0.08


def test_a_gesture_that_is_held_for_longer_than_in_calibration_is_not_let_go():
    shown = worn((0, 1, 0, 2, 0, 3, 0, 4) * 2, seconds=2)
    model = emgzoo.finetune(emgzoo.load("metakernel"), shown, targets=["gesture"])
    late = [model.predict(worn((0, g, g, g), seed=4)).gesture[-125:] == g for g in (1, 2, 3, 4)]
    assert np.mean(late) > 0.7  # and 0.12 without held windows in the support


def test_by_default_it_learns_what_the_recordings_have(sides):
    prompts = [replace(r, angles=None, joint_names=None) for r in sides[0]]
    pretrained = emgzoo.load("metakernel")
    assert list(emgzoo.finetune(pretrained, prompts).outputs) == ["gesture"]
    assert pretrained.target_names == ("angles",)
    glove = [replace(r, gesture=None) for r in sides[0]]
    assert list(emgzoo.finetune(emgzoo.load("metakernel-gesture"), glove).outputs) == ["angles"]


@pytest.mark.parametrize(
    ("targets", "complaint"),
    [
        (["angles", "force"], "has no force.*or learn its angles or gesture"),
        (["gestures"], "gesture"),
        ([], "targets is empty"),
        ({"angles": 1, "gesture": -1}, "weight of gesture is -1"),
        ({"angles": 1, "gesture": 2}, "solve of its own"),
    ],
)
def test_what_cannot_be_learnt_is_refused(targets, complaint, person):
    with pytest.raises(EmgzooError, match=complaint):
        emgzoo.finetune(emgzoo.load("metakernel"), person, targets=targets)


@pytest.mark.usefixtures("brief_calibration")
def test_a_head_of_the_same_size_for_another_target_is_not_called_kept():
    ten_classes = emgzoo.simulate(movements=9, repetitions=1, trial_seconds=1)
    model = emgzoo.finetune(emgzoo.load("fit"), ten_classes, targets=["gesture"], steps=0)
    assert model.provenance["calibration"]["replaced"] == ["head.weight", "head.bias"]


def test_the_loss_is_the_weighted_sum():
    sizes, front_end = {"angles": 3, "gesture": 4}, {"window": 0.32}
    assert FIT(outputs=sizes, front_end=front_end).target_names == ("angles", "gesture")
    model = TCN(targets={"angles": 2, "gesture": 0.5}, outputs=sizes, front_end=front_end)
    batch = {"windows": torch.randn(5, 8, 12, 1), "angles": torch.randn(5, 3)}
    batch["gesture"] = torch.tensor([0, 3, -1, 1, 1])
    angles, logits = model(batch["windows"]).split([3, 4], dim=1)
    entropy = functional.cross_entropy(logits, batch["gesture"], ignore_index=-1)
    expected = 2 * functional.mse_loss(angles, batch["angles"]) + 0.5 * entropy
    torch.testing.assert_close(model.loss(batch), expected)


class EachFrame(AngleDecoder):
    def __init__(self, **options):
        super().__init__(**options)
        self.embed, self.head = nn.Linear(self.token_size, 8), nn.Linear(8, self.joints)

    def encode(self, windows):
        return self.embed(self.tokenise(windows)).tanh()


def test_each_frame_has_a_loss_if_it_has_a_row(person):
    model = EachFrame(targets=["angles", "gesture"], front_end={"window": 0.32})
    model.fit_front_end(data := RecordingsDataModule(person))
    batch = next(iter(data.train_dataloader()))
    assert batch["angles"].shape == (64, 8, 10) and batch["gesture"].shape == (64, 8)
    angles, logits = model(batch["windows"]).split([10, 5], dim=2)
    entropy = functional.cross_entropy(logits.mT, batch["gesture"])
    expected = functional.mse_loss(angles, batch["angles"]) + entropy
    torch.testing.assert_close(model.loss(batch), expected)
    tuned = emgzoo.finetune(model, person[:2400], steps=150, learning_rate=0.03)
    assert emgzoo.score(tuned, person[:2400], allow_seen=True)["accuracy"] > 0.8


def test_a_teacher_is_refused_where_each_frame_has_a_row(person):
    with pytest.raises(EmgzooError, match="teacher cannot apply"):
        emgzoo.finetune(EachFrame(), person[:1200], teacher="metakernel", steps=1)


def test_a_plain_module_may_give_a_row_for_each_frame(person):
    network = nn.Sequential(nn.Flatten(2), nn.Linear(10, 5))
    model = emgzoo.models.wrap(network, front_end={"window": 0.32}, targets=["gesture"])
    seen = []
    model.on_train_batch_start = lambda batch, _: seen.append(batch["gesture"].shape)
    Trainer(max_steps=1, **QUIET).fit(model, RecordingsDataModule(person))
    assert seen == [(64, 8)] and model.predict(person[:100]).gesture.shape == (25,)


def test_the_result_streams_and_exports_whole(both, sides, tmp_path):
    trial = sides[1][0]
    expected = both.predict(trial)
    assert expected.confidence.mean() > 0.5
    np.testing.assert_array_equal(both.stream(100).push(trial.emg).gesture, expected.gesture)
    both.export(tmp_path / "whole.onnx", rate=100)
    assert_alike(run_graph(tmp_path / "whole.onnx", trial.emg), expected)


@pytest.mark.export
def test_the_results_network_exports_alone(both, sides, tmp_path):
    both.export(tmp_path / "network.onnx")
    exported = emgzoo.load_exported(tmp_path / "network.onnx").predict(trial := sides[1][0])
    np.testing.assert_allclose(exported.angles, both.predict(trial).angles, atol=0.01)


def test_a_recipe_gives_a_checkpoint_other_targets(command, person, tmp_path):
    recipe = small_recipe(write_npz(tmp_path / "person.npz", person), tmp_path / "runs")
    recipe |= {"pretrained": "tcn", "model": {"targets": {"gesture": 1, "angles": 0.5}}}
    recipe["data"]["episodes"] = {"support": 32, "queries": 16}
    assert command("fit", write_yaml(tmp_path / "recipe.yaml", recipe))[0] == 0
    assert emgzoo.load(tmp_path / "runs" / "run").outputs == {"gesture": 5, "angles": 10}


def test_the_flag_and_the_report(command, person, tmp_path):
    file = write_npz(tmp_path / "person.npz", person)
    status, out, _ = command("finetune", "metakernel", file, "--learn", "gesture", "--out", "m")
    assert status == 0 and "lda" in out and "Accuracy" in out and "NRMSE" not in out


def test_a_classifier_of_a_model_for_angles(sides):
    def trials(recordings):
        return [r.emg[r.gesture > 0].T[:, :150] for r in recordings], [
            r.gesture.max() for r in recordings
        ]

    classifier = EmgClassifier("metakernel", rate=100).fit(*trials(sides[0]))
    assert classifier.score(*trials(sides[1])) == 1
