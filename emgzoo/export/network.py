"""A network as an ONNX file, with the settings of its front end; and as a stream's engine."""

import copy
import hashlib
import json
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import torch

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, import_extra, unknown
from emgzoo.inference.onnx_engine import INPUT_NAME, OnnxEngine, onnx_is_installed
from emgzoo.inference.stream import ENGINES, Engine
from emgzoo.inference.threads import limit_threads
from emgzoo.inference.torch_engine import Network, TorchEngine
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.storage.files import PathLike, write_bytes
from emgzoo.storage.versions import EXPORT, METADATA_KEY

_TOLERANCE = 2e-3  # of the outputs' size
# On real recordings, int8 graphs below this lost under 0.001 in r; those far above it, up to 0.5.
INT8_TOLERANCE = 0.1
# Exporting takes seconds, so a model's graph is kept for as long as its weights are unchanged.
_graphs: WeakKeyDictionary[torch.nn.Module, dict[bytes, bytes]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Exported:
    graph: bytes
    difference: float  # the largest from torch, as a share of the outputs' size


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter logs advice for its own developers."""
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(previous)


def probe_windows(pipeline: Pipeline, count: int = 8) -> np.ndarray:
    random = np.random.default_rng(0)
    levels = random.standard_normal((count, 1, *pipeline.window_shape[1:]))
    noise = random.standard_normal((count, *pipeline.window_shape))
    return (0.7 * levels + 0.3 * noise).astype(np.float32)


def _difference(engine: Engine, network: Network, pipeline: Pipeline) -> float:
    windows = probe_windows(pipeline)
    expected, got = TorchEngine(network)(windows), engine(windows)
    sizes = {name: max(1.0, np.abs(values).max()) for name, values in expected.items()}
    return float(np.max([np.abs(got[n] - expected[n]).max() / sizes[n] for n in expected]))


def for_tracing(network: Network) -> Network:
    weight = next(network.parameters())
    if network.model.training or not weight.is_cpu or weight.dtype != torch.float32:
        return copy.deepcopy(network).cpu().float().eval()
    return network


@float32_defaults()
def traced_engine(network: Network, pipeline: Pipeline) -> OnnxEngine | None:
    """An engine that starts at once. None if the network does what our tracer cannot follow.

    That is an operator that it lacks, or what it cannot see, such as a write through a view.
    """
    for module in ("onnx", "onnxruntime"):
        import_extra(module, "onnx")
    from emgzoo.export.graphs.operators import Untraceable
    from emgzoo.export.graphs.trace import trace

    network = for_tracing(network)
    try:
        engine = OnnxEngine(trace(network, pipeline.window_shape))
    except Untraceable:
        return None
    return engine if _difference(engine, network, pipeline) <= _TOLERANCE else None


@float32_defaults()
def to_onnx(network: Network, pipeline: Pipeline) -> Exported:
    """Export, and check the graph against torch."""
    for module in ("onnx", "onnxscript", "onnxruntime"):
        import_extra(module, "onnx")
    network = copy.deepcopy(network).cpu().float().eval()
    with _quiet():
        program = torch.onnx.export(
            network,
            (torch.from_numpy(probe_windows(pipeline, 1)),),
            input_names=[INPUT_NAME],
            output_names=network.names,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    for node in proto.graph.node:
        del node.metadata_props[:]  # stack traces, with the paths of this computer
    header = EXPORT.header() | {"pipeline": pipeline.to_plain()}
    proto.metadata_props.add(key=METADATA_KEY, value=json.dumps(header))
    graph = proto.SerializeToString()
    difference = _difference(OnnxEngine(graph), network, pipeline)
    if not difference <= _TOLERANCE:
        raise EmgzooError(
            f"the ONNX graph differs from torch by {difference:.2g}, so it was not used; "
            "use engine='torch', and report this with your versions of torch and onnxruntime"
        )
    return Exported(graph, difference)


def quantise(exported: Exported, network: Network, pipeline: Pipeline) -> Exported:
    """The same graph with the weights of its dense layers in int8."""
    onnx = import_extra("onnx", "onnx")
    quantization = import_extra("onnxruntime.quantization", "onnx")
    proto = onnx.load_from_string(exported.graph)
    del proto.graph.value_info[:]  # the quantiser transposes weights, and infers shapes anew
    with tempfile.TemporaryDirectory() as folder, _quiet():
        path = Path(folder) / "int8.onnx"
        quantization.quantize_dynamic(
            proto, path, op_types_to_quantize=["MatMul"], per_channel=True, reduce_range=True
        )
        graph = path.read_bytes()
    return Exported(graph, _difference(OnnxEngine(graph), network, pipeline))


def write_export(network: Network, pipeline: Pipeline, path: PathLike, int8: bool) -> float:
    exported = to_onnx(network, pipeline)
    if int8:
        exported = quantise(exported, network, pipeline)
        if exported.difference > INT8_TOLERANCE:
            raise EmgzooError(
                f"int8 changes this model's output by up to {exported.difference:.0%} of its "
                "size; export it without int8, or let emgzoo export --int8 --test judge it on files"
            )
    write_bytes(path, exported.graph)
    return exported.difference


def runs_on_onnx(engine: str | None) -> bool:
    """It does if ONNX Runtime is installed, unless the user has chosen."""
    if engine not in (None, *ENGINES):
        raise unknown("engine", engine, ENGINES)
    return engine == "onnx" if engine else onnx_is_installed()


def prompt_engine(network: Network, pipeline: Pipeline, name: str | None) -> Engine:
    """The fastest that needs no export, which would take seconds."""
    return (runs_on_onnx(name) and traced_engine(network, pipeline)) or TorchEngine(network)


@limit_threads(1)
def fastest_engine(network: Network, pipeline: Pipeline, name: str | None) -> Engine:
    """On ONNX Runtime, a network that we cannot trace goes through torch's exporter."""
    if not runs_on_onnx(name):
        return TorchEngine(network)
    if traced := traced_engine(network, pipeline):
        return traced
    weights = hashlib.sha256()
    for tensor in network.state_dict().values():
        weights.update(tensor.cpu().double().numpy().tobytes())
    if weights.digest() not in _graphs.get(network.model, ()):
        _graphs[network.model] = {weights.digest(): to_onnx(network, pipeline).graph}
    return OnnxEngine(_graphs[network.model][weights.digest()])
