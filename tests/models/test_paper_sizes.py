"""The papers' recipes, at the papers' 12 channels and 10 joints, against their published sizes."""

import pytest
import torch

from emgzoo.models.core.blocks import SelfAttention
from emgzoo.models.registry import architecture_class
from emgzoo.training.recipe import read_recipe

MIB_OF_FLOATS, MEBI = 2**20 / 4, 2**20


def parameters(recipe):
    settings = read_recipe(f"papers/{recipe}")["model"]
    with torch.device("meta"):
        model = architecture_class(settings.pop("class_path"))(**settings)
    return sum(weights.numel() for weights in model.parameters())


@pytest.mark.parametrize(
    ("recipe", "ours", "published"),
    [
        ("chen/smca-transformer", 3_110_291, 2.94 * MEBI),
        ("chen/stransformer", 3_589_514, 3.43 * MEBI),
        ("chen/stransformer-emsa", 3_598_730, 3.43 * MEBI),
        ("chen/sbert", 62_540_554, 59.63 * MEBI),
        ("lin-2024/lstm", 460_810, 1.75 * MIB_OF_FLOATS),
        ("lin-2024/tcn", 158_378, 0.60 * MIB_OF_FLOATS),
        ("lin-2024/bert", 425_482, 1.62 * MIB_OF_FLOATS),
        ("li-2023/mtl-transformer", 398_603, 398_603),
    ],
)
def test_the_size_is_within_a_hundredth_of_the_papers(recipe, ours, published):
    assert parameters(recipe) == ours == pytest.approx(published, rel=0.01)


def test_fit_is_larger_than_its_paper_says():
    """The attention and feed-forward matrices that the paper spells out already exceed 0.87 MiB."""
    assert parameters("lin-2024/fit") == 280_410 > 12 * (64**2 + 128**2) > 0.87 * MIB_OF_FLOATS


@pytest.mark.parametrize(("scale", "divisor"), [("head", 2), ("width", 4)])
def test_attention_is_scaled_as_asked(scale, divisor):
    attention, x = SelfAttention(16, 4, scale), 3 * torch.randn(5, 16)
    q, k, v = (part.view(5, 4, 4) for part in attention.project(x).split(16, dim=1))
    weights = (torch.einsum("ahd,bhd->hab", q, k) / divisor).softmax(dim=2)
    expected = attention.merge(torch.einsum("hab,bhd->ahd", weights, v).flatten(1))
    torch.testing.assert_close(attention(x[None])[0], expected)
