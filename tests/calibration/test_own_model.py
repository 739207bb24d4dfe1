"""What a user changed in a model stays changed."""

import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from lightning import Trainer
from torch import nn
from torch.nn.utils import parametrizations, prune

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.data import RecordingsDataModule
from emgzoo.models import AngleDecoder
from tests.helpers import small_model

pytestmark = pytest.mark.usefixtures("brief_calibration")

TEN, WIDER, FEWER_JOINTS = (
    replace(emgzoo.simulate(movements=2, repetitions=2, trial_seconds=2, **sizes), gesture=None)
    for sizes in ({}, {"channels": 12}, {"joints": 5})
)
QUIET = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False)
QUIET |= {"enable_model_summary": False, "limit_val_batches": 0, "max_steps": 2}


def tune(model, recording=TEN, **options):
    return emgzoo.finetune(model, recording, **{"steps": 2, "distil": False} | options)


def train(model, recording=TEN):
    Trainer(**QUIET).fit(model, RecordingsDataModule(recording, split="time", batch_size=8))
    return model


def moved(before, after):
    return {name for name, old in before.items() if not torch.equal(old, after.state_dict()[name])}


def copied(model):
    return {name: tensor.clone() for name, tensor in model.state_dict().items()}


def sbert():
    return small_model("sbert", loss="mse", channels=10)


@pytest.mark.parametrize(("name", "mode"), [("sbert", "head"), ("fit", "full")])
def test_a_frozen_model_stays_as_it_is(name, mode):
    model = small_model(name, channels=10)
    model.freeze()
    with pytest.warns(EmgzooWarning, match="every weight of this model is frozen"):
        tuned = tune(model, mode=mode)
    assert not moved(copied(model), tuned)
    assert not any(weights.requires_grad for weights in tuned.parameters())


@settings(max_examples=5)
@given(st.sets(st.sampled_from(["embed", "stages.0", "stages.1", "stages.2", "head"])))
def test_exactly_the_frozen_layers_stay_with_their_statistics(layers):
    by_hand, by_name = (small_model("fit", channels=10) for _ in range(2))
    for layer in layers:
        by_hand.get_submodule(layer).requires_grad_(False)
    for model, options in ((by_hand, {}), (by_name, {"freeze": sorted(layers)})):
        before = copied(model)
        free = {name for name in before if not name.startswith(tuple(f"{n}." for n in layers))}
        tuned = tune(model, **options)
        assert moved(before, tuned) == free
        flags = ([w.requires_grad for w in each.parameters()] for each in (model, tuned))
        assert next(flags) == next(flags)


def test_a_pattern_that_matches_nothing_names_the_layers():
    with pytest.raises(EmgzooError, match=r"'encoder\.\*' matches no weight.*embed, stages, head"):
        tune(small_model("fit"), freeze=["encoder.*"])


@pytest.mark.parametrize("fit", [tune, train])
def test_freezing_survives_other_channels(fit):
    model = sbert()
    model.freeze()
    model.head.requires_grad_(True)
    before = {name: old for name, old in copied(model).items() if name != "embed.weight"}
    after = fit(model, WIDER)
    assert after.embed.in_features == 24 and not after.embed.weight.requires_grad
    assert moved(before, after) == {"head.weight", "head.bias"}


@pytest.mark.parametrize(("fit", "options"), [(train, {}), (tune, {}), (tune, {"freeze": "head"})])
def test_a_frozen_head_that_cannot_be_kept_is_refused(fit, options):
    model = sbert()
    model.head.requires_grad_(bool(options))
    with pytest.raises(EmgzooError, match=r"frozen weights head\.bias, head\.weight don't fit"):
        fit(model, FEWER_JOINTS, **options)
    assert model.head.out_features == 10 and model.pipeline is None


class Sized(AngleDecoder):
    """Everything that a constructor may size by the channels, or tie to its own model."""

    def __init__(self, **options):
        super().__init__(**options)
        self.width, self._shape, self.gain = 2 * self.channels, [-1, self.frame_size], 1.0
        self.offsets = torch.arange(self.frame_size) / 10
        self.embed = nn.Linear(self.frame_size, self.width)
        self.mix = nn.Linear(8, 8)
        self.head = nn.Linear(self.width, self.joints)
        self.first = lambda x: self.embed(x)

    def encode(self, windows):
        x = self.first(windows[:, -1].reshape(self._shape) + self.offsets).view(-1, self.width)
        return self.gain * torch.cat([self.mix(x[:, :8]), x[:, 8:]], dim=1)


@pytest.mark.parametrize("fit", [tune, train])
def test_plain_attributes_follow_the_size_unless_the_user_set_them(fit):
    model = Sized(channels=10)
    model.gain, mix = 0.5, model.mix
    after = fit(model, WIDER)
    assert (after.width, after._shape, len(after.offsets), after.gain) == (24, [-1, 12], 12, 0.5)
    assert after.first(torch.zeros(12)).equal(after.embed.bias)
    assert (after.mix is mix) == (fit is train)
    assert np.isfinite(after.predict(WIDER).angles).all()


@pytest.mark.parametrize("fit", [tune, train])
def test_replaced_layers_and_hooks_survive_other_channels(fit):
    model, shapes = sbert(), []
    model.encoder[0][1].block[1] = nn.Tanh()
    model.encoder.append(nn.Linear(16, 16))
    model.encoder[0][0].dropout.p = 0.4
    model.embed.register_forward_hook(lambda _, __, out: shapes.append(out.shape[-1]))
    model.register_forward_hook(lambda _, __, out: out.clamp(-0.25, 0.25))
    added = model.encoder[2].weight.clone()
    after = fit(model, WIDER)
    assert isinstance(after.encoder[0][1].block[1], nn.Tanh)
    assert after.encoder[0][0].dropout.p == 0.4
    assert 0 < (after.encoder[2].weight - added).abs().max() < 0.05
    assert fit is train or model.encoder[2].weight.equal(added)
    shapes.clear()
    assert after(9 * torch.randn(4, *after.pipeline.window_shape)).abs().max() <= 0.25
    assert shapes == [16]


def test_hooks_on_gradients_pruning_and_tied_weights_survive():
    model = small_model("sbert", layers=2, channels=10)
    first, second = (layer[1].block[0] for layer in model.encoder[:2])
    second.weight = first.weight
    model.embed.weight.register_hook(torch.zeros_like)
    prune.l1_unstructured(model.encoder[0][0].block.merge, "weight", 0.5)
    tuned = tune(model, weight_decay=0)
    assert tuned.encoder[0][1].block[0].weight is tuned.encoder[1][1].block[0].weight
    assert tuned.embed.weight.equal(model.embed.weight)
    assert (tuned.encoder[0][0].block.merge.weight == 0).float().mean() == 0.5


def test_a_head_of_the_users_is_trained_if_it_fits_and_refused_if_not():
    model = sbert()
    model.head = nn.Sequential(nn.Linear(128, 6), nn.ReLU(), nn.Linear(6, 5))
    tuned = tune(model, FEWER_JOINTS, mode="head")
    assert moved(copied(model), tuned) == {n for n in copied(model) if n.startswith("head")}
    for fit, recording in ((tune, TEN), (train, WIDER)):
        with pytest.raises(EmgzooError, match=r"does not fit .* 10 for angles.*gives 5 for angles"):
            fit(model, recording)
        assert model.pipeline is None and model.channels == 10


def test_the_advice_on_a_layer_that_does_not_fit_works():
    def changed(model):
        model.embed = nn.Sequential(nn.Linear(model.token_size, 16))
        model.embed.in_features = model.token_size
        return model

    with pytest.raises(EmgzooError, match=r"does not fit 12 channels.*steps=0"):
        tune(changed(sbert()), WIDER)
    assert isinstance(tune(changed(tune(sbert(), WIDER, steps=0)), WIDER).embed, nn.Sequential)


def test_from_scratch_keeps_the_users_layers_but_none_of_their_weights():
    model = sbert()
    model.encoder.append(nn.Linear(16, 16))
    nn.init.constant_(model.encoder[2].weight, 7.0)
    model.freeze()
    tuned = tune(model, from_scratch=True)
    assert tuned.encoder[2].weight.abs().max() < 1 and tuned.head.weight.requires_grad


def test_from_scratch_refuses_a_weight_that_nothing_resets():
    model = sbert()
    prune.l1_unstructured(model.encoder[0][0].block.merge, "weight", 0.5)
    with pytest.raises(EmgzooError, match=r"nothing resets its encoder\.0\.0.*weight_orig"):
        tune(model, from_scratch=True)


def test_a_subclass_may_give_anything_from_forward_that_it_decodes_itself():
    class Uncertain(emgzoo.models.LSTM):
        def forward(self, windows):
            return super().forward(windows), None

        def decode(self, windows):
            return {"angles": self(windows)[0]}

        def loss(self, batch):
            return (self(batch["windows"])[0] - batch["angles"]).square().mean()

    assert tune(Uncertain(width=4), FEWER_JOINTS).predict(TEN).angles.shape[1] == 5


def test_a_copy_calls_its_own_layers_and_reports_to_the_users_hook():
    class Recorder:
        def __call__(self, layer, inputs, output):
            self.last = layer

    model, recorder = Sized(channels=10), Recorder()
    model.head.register_forward_hook(recorder)
    tuned = tune(model)
    assert tuned.first(torch.zeros(10)).equal(tuned.embed.bias) and recorder.last is tuned.head
    assert not tuned.embed.bias.equal(model.embed.bias) and model.embed.weight.grad is None
    model.lock = threading.Lock()
    with pytest.raises(EmgzooError, match=r"Sized cannot be copied.*__getstate__"):
        tune(model)


def test_copies_for_smoothing_and_adapting_keep_the_changes(monkeypatch):
    monkeypatch.setattr("emgzoo.calibration.adapt._STEP_SHARE", 0.004)
    mine = tune(sbert())
    mine.encoder.requires_grad_(False).append(nn.Tanh())
    for other in (mine.with_smoothing(smoother="none"), emgzoo.adapt(mine, TEN)):
        assert isinstance(other.encoder[-1], nn.Tanh)
        assert not {name for name in moved(copied(mine), other) if name.startswith("encoder")}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.encoder.append(nn.Linear(16, 16)), "encoder.2.bias.*registered subclass"),
        (lambda m: parametrizations.weight_norm(m.head), "missing or extra"),
        (lambda m: setattr(m, "embed", nn.Linear(3, 16)), "embed.weight has shape"),
        (lambda m: m.head.bias.data.fill_(torch.nan), "NaN.*lower learning rate"),
    ],
)
def test_save_never_writes_what_load_would_refuse(change, cause, tmp_path):
    model, file = sbert(), tmp_path / "me.safetensors"
    file.write_text("an earlier model")
    change(model)
    with pytest.raises(EmgzooError, match=rf"me\.safetensors: not written.*{cause}"):
        model.save(file, overwrite=True)
    assert file.read_text() == "an earlier model" and len(list(tmp_path.iterdir())) == 1


def test_save_refuses_only_changes_that_alter_the_outputs(tmp_path):
    mine, state = tune(sbert()), torch.get_rng_state()
    mine.embed.register_forward_hook(lambda *_: None)
    mine.encoder[0][0].dropout.p = 0.5
    with warnings.catch_warnings(action="error"):
        mine.train().save(tmp_path / "same.safetensors")
    assert mine.encoder.training and torch.get_rng_state().equal(state)
    mine.encoder[0][1].block[1] = nn.Tanh()
    with pytest.raises(EmgzooError, match="would load with other outputs"):
        mine.save(tmp_path / "other.safetensors")


def rank_of_change(model, tuned, name):
    change = tuned.get_parameter(name) - model.get_parameter(name)
    return int(torch.linalg.matrix_rank(change.flatten(1), rtol=1e-3))


@pytest.mark.lora
@pytest.mark.parametrize(
    ("name", "layer"),
    [("sbert", "encoder.0.0.block.merge"), ("tcn", None), ("fit", "stages.1.0.block.merge")],
)
def test_lora_changes_weights_by_its_rank_and_leaves_a_plain_model(name, layer, tmp_path):
    model = small_model(name, channels=10)
    layer = layer or [n for n, m in model.named_modules() if type(m) is nn.Conv1d][-1]
    first = next(iter(model.input_weights()))
    tuned = tune(model, mode="lora", rank=2, steps=4, freeze=first, learning_rate=0.02)
    assert rank_of_change(model, tuned, f"{layer}.weight") == 2
    assert not [n for n in moved(copied(model), tuned) if "norm" in n or n == first]
    assert tuned.state_dict().keys() == model.state_dict().keys()
    assert all(w.requires_grad for w in tuned.parameters())


def test_lora_says_how_to_install_peft(monkeypatch):
    monkeypatch.setitem(sys.modules, "peft", None)
    with pytest.raises(EmgzooError, match=r"emgzoo\[lora\]"):
        tune(sbert(), mode="lora")


@pytest.mark.lora
@pytest.mark.parametrize("fit", [tune, train])
@pytest.mark.parametrize("wraps", [False, True])
def test_the_users_own_adapters_are_trained_and_saved_without_peft(
    fit, wraps, tmp_path, monkeypatch
):
    import peft

    model = small_model("sbert", loss="mse", learning_rate=0.02)
    base = model.encoder[0][0].block.project.weight.clone()
    config = peft.LoraConfig(r=2, target_modules=["project"], modules_to_save=["head"] * wraps)
    wrapped = (peft.get_peft_model if wraps else lambda m, c: peft.inject_adapter_in_model(c, m))(
        model, config
    )
    after = fit(wrapped if fit is tune else model)
    adapted = after.encoder[0][0].block.project
    assert adapted.base_layer.weight.equal(base) and adapted.lora_B["default"].weight.any()
    with warnings.catch_warnings(action="error"):
        after.save(tmp_path / "me.safetensors")
    expected = after.predict(TEN).angles
    np.testing.assert_allclose(after.stream(100).push(TEN.emg).angles, expected, atol=1e-2)
    assert adapted.base_layer.weight.equal(base)
    monkeypatch.setitem(sys.modules, "peft", None)
    loaded = emgzoo.load(tmp_path / "me.safetensors")
    assert not loaded.encoder[0][0].block.project.weight.equal(base)
    np.testing.assert_allclose(loaded.predict(TEN).angles, expected, atol=1e-2)


class Doubled(Sized):
    def forward(self, windows):
        return 2 * super().forward(windows)


def test_a_head_is_not_solved_as_if_a_subclass_had_no_forward():
    torch.manual_seed(0)
    tuned = tune(Doubled(channels=10), mode="head", steps=300)
    assert emgzoo.score(tuned, TEN, allow_seen=True)["r2"] > 0.5


def test_an_episode_trains_through_a_subclasss_forward():
    doubled, plain = Doubled(), Sized()
    doubled.fit_front_end(data := RecordingsDataModule(TEN, split="time", episodes={}))
    batch = next(iter(data.train_dataloader()))
    plain.set_pipeline(doubled.pipeline)
    plain.load_state_dict({n: (1 + n.startswith("head")) * x for n, x in copied(doubled).items()})
    assert "support" in batch and doubled.loss(batch).item() == pytest.approx(
        plain.loss(batch).item()
    )
