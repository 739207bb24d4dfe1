"""Facts from the papers."""

import numpy as np
import pytest
import torch
from torch.nn import functional

import emgzoo
from emgzoo.models import SBERT, MetaKernel, MTLTransformer, MultiStreamWPTA
from emgzoo.models.core.blocks import attend, streams
from emgzoo.models.fit import Inception
from emgzoo.models.smca_transformer import EfficientChannelAttention, LocallyEnhancedFeedForward
from emgzoo.models.stransformer_emsa import FoldAndShrink
from emgzoo.testing import simulated_person
from tests.helpers import small_model


def count(model):
    return sum(weights.numel() for weights in model.parameters())


def test_mtl_transformer_has_the_parameters_of_table_one():
    model = MTLTransformer(channels=128, outputs={"gesture": 11, "force": 1})
    assert count(model) == 398_603
    assert model(torch.zeros(2, 128, 128, 2))["force"].shape == (2, 128, 1)


def test_sberts_dense_embedding_is_equation_two():
    long_exposure = {"step": 0.0005, "window": 0.1}
    with torch.device("meta"):
        dense, framewise = (SBERT(embedding=e, front_end=long_exposure) for e in ("dense", "frame"))
    assert dense.embed.weight.shape == (200 * 128, 200 * 12)
    assert (round(count(dense) / 1e6), round(count(framewise) / 1e6)) == (63, 1)


def test_alpha_zero_and_missing_force_leave_the_gesture_head():
    model = small_model("mtl-transformer")
    recording = simulated_person(model)
    single = emgzoo.finetune(small_model("mtl-transformer", alpha=0), recording, steps=1)
    no_force = emgzoo.Recording(recording.emg, recording.rate, gesture=recording.gesture + 20)
    for tuned in (single, emgzoo.finetune(model, no_force, steps=1)):
        assert list(tuned.heads) == ["gesture"]
        assert tuned.predict(recording).force is None
    assert set(tuned.predict(recording).gesture) <= {20, 21, 22, 23}


def test_wpta_trains_one_decoder_and_keeps_the_best(tmp_path):
    model = MultiStreamWPTA(filters=2, hidden=(8, 8), dropout=0.0)
    windows, labels = torch.randn(6, 1, 8, 95), torch.arange(6) % 3
    assert [name for name, _ in model.heads["gesture"].named_parameters()] == [
        "first.weight",
        "first.bias",
    ]
    model(windows)["gesture"][:, 1:].sum().backward()
    assert model.dense[1].weight.grad.any()

    logits = np.zeros((6, 4, 8), np.float32)
    logits[np.arange(6), 2, labels] = 5
    model.choose_outputs({"gesture": logits}, {"gesture": labels.numpy()})
    model.save(tmp_path / "model.safetensors")
    loaded = emgzoo.load(tmp_path / "model.safetensors")
    assert torch.equal(loaded.decode(windows)["gesture"], loaded(windows)["gesture"][:, 2])


@pytest.mark.parametrize(
    ("strategy", "tasks", "decoders", "weight"),
    [("single-task", 1, 1, 1), ("multi-task", 2, 1, 1.4), ("pta", 2, 4, 1), ("wpta", 2, 4, 1.4)],
)
def test_strategies_weigh_their_tasks(strategy, tasks, decoders, weight):
    model = MultiStreamWPTA(strategy, filters=2, outputs={"gesture": 3, "force_level": 3})
    for tensor in model.heads.state_dict().values():
        tensor.zero_()
    labels = torch.zeros(2, dtype=torch.long)
    batch = {"windows": torch.randn(2, 1, 8, 95), "gesture": labels, "force_level": labels}
    assert [logits.shape[1] for logits in model(batch["windows"]).values()] == [decoders] * tasks
    assert model.loss(batch).item() == pytest.approx(weight * np.log(3))


def test_streams_do_not_mix_channels():
    stack, x = streams(3, 4, 2).eval(), torch.randn(1, 3, 16)
    moved = (stack(x) - stack(x * torch.tensor([[1.0], [5], [1]]))).reshape(3, -1).abs().sum(1)
    assert moved.bool().tolist() == [False, True, False]


def test_streams_are_plain_convolutions_over_time():
    stack, x = streams(3, 4, 1), torch.randn(5, 3, 7)
    normalised = functional.batch_norm(x, None, None, training=True)
    convolved = functional.conv1d(normalised, stack[1].weight, stack[1].bias, padding=1, groups=3)
    torch.testing.assert_close(stack(x), functional.max_pool1d(convolved.relu(), 2, ceil_mode=True))


@pytest.mark.parametrize("tokens", [6, 7])
def test_inception_is_plain_convolutions_over_time(tokens):
    block, x = Inception(8, (3, 5, 7)), torch.randn(5, tokens, 8)
    series = x[:, -6:].transpose(1, 2)
    halved = torch.cat([block.downsample(series), functional.avg_pool1d(series, 2)], 1)
    *quarters, kept = block.downsample_norm(halved).chunk(4, 1)
    scaled = [
        functional.conv1d(quarter, scale.weight, scale.bias, padding="same")
        for quarter, scale in zip(quarters, block.scales, strict=True)
    ]
    expected = block.norm(functional.elu(torch.cat([*scaled, kept], 1)))
    torch.testing.assert_close(block(x), expected.transpose(1, 2))


def test_an_episode_also_teaches_the_force_level_where_it_has_one():
    model = MultiStreamWPTA(filters=2, hidden=(32, 32), dropout=0.0).eval()
    windows, labels = 30 * torch.randn(3, 1, 8, 95), torch.arange(3)
    query = {"windows": windows, "gesture": labels, "force_level": labels}
    support = query | {"gesture_ids": labels, "gesture_rows": labels, "force_level_ids": labels}

    def loss(rows, levels):
        episode = {"support": support | {"force_level_rows": rows}}
        return model.loss(query | episode | {"query": query | {"force_level": levels}}).item()

    assert loss(labels[:0], labels) == loss(labels[:0], labels.roll(1))
    assert loss(labels[:0], labels) < loss(labels, labels) < loss(labels, labels.roll(1))


def test_both_attention_paths_agree():
    q, k, v = torch.randn(3, 2, 5, 8, requires_grad=True)
    with torch.no_grad():
        fused = attend(q.detach(), k, v, 2)
    torch.testing.assert_close(attend(q, k, v, 2), fused)


def test_smca_blocks():
    assert [EfficientChannelAttention(c).mix.kernel_size[0] for c in (8, 64, 128, 512)] == [
        1,
        3,
        3,
        5,
    ]
    block, x = LocallyEnhancedFeedForward(4, 6, 0.0), torch.randn(2, 7, 4)
    z = functional.elu(block.expand(x)).transpose(1, 2)
    z = z + functional.conv1d(z, block.neighbours.T[:, None], padding=1, groups=6)
    torch.testing.assert_close(block(x), functional.elu(block.reduce(z.transpose(1, 2))))


def test_emsa_folds_200_frames_to_10_by_20():
    assert FoldAndShrink(200, 8)(torch.zeros(1, 200, 8)).shape == (1, 5 * 10, 8)


def test_metakernel_ignores_channel_order_and_bounds_its_support(person):
    model, order = MetaKernel(most_support=100), np.random.default_rng(0).permutation(10)
    shuffled = emgzoo.Recording(person.emg[:, order], 100, angles=person.angles)
    tuned, other = (emgzoo.finetune(model, recording) for recording in (person, shuffled))
    np.testing.assert_allclose(
        other.predict(shuffled).angles, tuned.predict(person).angles, atol=0.05
    )
    assert len(tuned.solutions["angles"].support) == 100
