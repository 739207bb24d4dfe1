from itertools import permutations, product
from unittest.mock import Mock

import numpy as np
import onnx
import pytest
import torch
from torch import nn

import emgzoo
from emgzoo.export import network as export
from emgzoo.export.graphs.trace import trace, traced_outputs
from emgzoo.export.graphs.values import Graph
from emgzoo.inference import threads
from emgzoo.inference.onnx_engine import OnnxEngine
from emgzoo.inference.torch_engine import Network
from tests.helpers import small_model


@pytest.fixture(scope="module")
def with_force():
    grid = emgzoo.data.simulate_grid(grid=(2, 3), rate=1000)
    return emgzoo.finetune(emgzoo.load("metakernel-gesture"), grid)


@pytest.mark.parametrize("fixture", ["calibrated", "gesture_model", "with_force"])
def test_a_kernel_streams_on_onnx_without_the_slow_exporter(fixture, request, monkeypatch):
    model = request.getfixturevalue(fixture)
    monkeypatch.delattr(export, "to_onnx")
    windows = export.probe_windows(model.pipeline)
    onnx.checker.check_model(
        onnx.load_from_string(trace(model._network(), windows.shape[1:])), True
    )
    with torch.no_grad():
        expected = model(torch.from_numpy(windows))
    with torch.inference_mode():
        got = export.fastest_engine(model._network(), model.pipeline, "onnx")(windows)
    for name, values in expected.items():
        np.testing.assert_allclose(got[name], values, atol=2e-3)


def traced_difference(module, *shape):
    network = Network(module.eval(), lambda x: {"out": module(x)}, ["out"])
    graph = trace(network, shape)
    onnx.checker.check_model(onnx.load_from_string(graph), True)
    x = np.random.default_rng(1).standard_normal((1, *shape), np.float32)
    with torch.no_grad():
        return np.abs(OnnxEngine(graph)(x)["out"] - module(torch.from_numpy(x)).numpy()).max()


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


@pytest.mark.parametrize(
    "layer",
    [
        nn.SiLU(),
        nn.LeakyReLU(0.2),
        nn.GELU("tanh"),
        nn.ReLU6(),
        nn.Softplus(2),
        nn.GRU(6, 3, batch_first=True),
        nn.LSTM(6, 3, 2, batch_first=True, bidirectional=True, bias=False),
        nn.Conv1d(5, 10, 3, stride=2, padding=2, dilation=2, groups=5, bias=False),
        nn.MaxPool1d(3, 2, 1, ceil_mode=True),
        nn.AvgPool1d(4, 3, 1, count_include_pad=False),
        nn.LayerNorm([5, 6], elementwise_affine=False),
        Function(
            lambda x: nn.functional.scaled_dot_product_attention(*[x[None]] * 3, is_causal=True)
        ),
        Function(lambda x: torch.where(x > 0.1, 1 - x, x.abs().log1p()).amin(dim=(1, 2))),
        Function(lambda x: torch.cat(x.split([1, 3, 2], dim=-1)[::-1], dim=2)[:, ::2, [4, 0]]),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_layers_of_a_users_network(layer):
    first = Function(lambda x: layer(x)[0]) if isinstance(layer, nn.RNNBase) else layer
    assert traced_difference(first, 5, 6) < 1e-5


@pytest.mark.parametrize(
    ("options", "is_fused"), [({}, True), ({"scale": 2.0}, False), ({"is_causal": True}, False)]
)
def test_a_streams_own_graph_takes_the_runtimes_attention_where_it_suits(options, is_fused):
    def attend(x):
        keys, values = x[:, :, 1:].tanh(), x[:, :, :-1]
        return nn.functional.scaled_dot_product_attention(x, keys, values, **options)

    graph, network = (
        Graph(is_portable=False),
        Network(nn.Identity(), lambda x: {"out": attend(x)}, ["out"]),
    )
    x = np.random.default_rng(1).standard_normal((2, 3, 5, 4), np.float32)
    proto = graph.finish(traced_outputs(network, graph.input("x", x.shape)))
    assert any(node.op_type == "MultiHeadAttention" for node in proto.graph.node) == is_fused
    got = OnnxEngine(proto.SerializeToString()).run({"x": x})["out"]
    np.testing.assert_allclose(got, attend(torch.from_numpy(x)), atol=1e-5)


def test_two_transposes_are_one():
    graph, x = Graph(), np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    pairs, value = list(product(permutations(range(3)), repeat=2)), graph.input("x", x.shape)
    proto = graph.finish({str((a, b)): value.transpose(*a).transpose(*b) for a, b in pairs})
    assert sum(node.op_type == "Transpose" for node in proto.graph.node) == 5
    got = OnnxEngine(proto.SerializeToString()).run({"x": x})
    for a, b in pairs:
        np.testing.assert_array_equal(got[str((a, b))], x.transpose(a).transpose(b))


def writes_through_a_view(x):
    x = x + 0
    x[:, 0].zero_()
    return x


@pytest.mark.parametrize("change", [lambda x: x.cumsum(1), writes_through_a_view])
def test_a_network_that_the_tracer_cannot_follow_is_left_to_the_exporter(
    person, change, monkeypatch
):
    model = emgzoo.finetune(small_model("tcn"), person, steps=0, distil=False)
    model.register_forward_hook(lambda _, __, out: change(out))
    monkeypatch.setattr(export, "to_onnx", Mock(side_effect=InterruptedError))
    with pytest.raises(InterruptedError):
        model.stream(100)


@pytest.mark.parametrize("part", ["trace.trace", "whole.watched_graph"])
def test_a_fault_in_building_a_graph_is_raised(calibrated, part, monkeypatch):
    monkeypatch.setattr(f"emgzoo.export.graphs.{part}", Mock(side_effect=KeyError("a fault")))
    with pytest.raises(KeyError, match="a fault"):
        calibrated.stream(100)


@pytest.mark.parametrize(("cores", "stated", "expected"), [(2, "", 1), (6, "", 3), (2, "4", 4)])
def test_half_the_cores_are_left_to_others_unless_the_user_says(
    monkeypatch, cores, stated, expected
):
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    monkeypatch.setattr(threads, "usable_cores", lambda: cores)
    before = torch.get_num_threads()
    torch.set_num_threads(4)
    with threads.limit_threads():
        within = torch.get_num_threads()
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert (within, after) == (expected, 4)
