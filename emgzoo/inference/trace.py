"""A network as an ONNX graph within milliseconds, by noting the operators that one window meets.

torch's own exporter takes seconds, which a person waiting after a calibration would notice. This
knows only the operators of `metakernel`; any other network goes to that exporter.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from onnx import NodeProto, TensorProto, helper, numpy_helper
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from emgzoo.inference.onnx_engine import INPUT_NAME
from emgzoo.inference.torch_engine import Network

_OPSET = 20
_RESHAPES = {"view", "_unsafe_view", "unsqueeze", "squeeze", "clone", "alias", "detach"}
_ELEMENTWISE = {"sqrt", "rsqrt", "log", "exp", "sigmoid", "gelu", "softplus"}
_SAME_ARGUMENTS = {name: name.capitalize() for name in ("add", "sub", "mul", "div", "pow")}
_SAME_ARGUMENTS |= {"mm": "MatMul", "bmm": "MatMul", "clamp": "Clip"}
_REDUCTIONS = {"mean": "ReduceMean", "sum": "ReduceSum", "amax": "ReduceMax"}


class Untraceable(Exception):
    """The network uses an operator, or an option of one, that is not known here."""


class _Tracer(TorchDispatchMode):
    """What does not depend on the window is computed once, and becomes a constant."""

    def __init__(self, window: Tensor) -> None:
        super().__init__()
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        # Each tensor is kept, so that its id stays its own. A reshape waits until it is needed.
        self._traced = {id(window): (window, INPUT_NAME, window.shape)}

    def _constant(self, array: np.ndarray) -> str:
        self.constants.append(numpy_helper.from_array(array, name := f"c{len(self.constants)}"))
        return name

    def _integers(self, values: Sequence[int]) -> str:
        return self._constant(np.array(values, np.int64))

    def _node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        output = f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def name_of(self, value: Tensor | float) -> str:
        if not isinstance(value, Tensor):
            return self._constant(np.array(value, np.float32))
        if id(value) not in self._traced:
            return self._constant(value.detach().float().numpy())
        _, name, shape = self._traced[id(value)]
        if shape != value.shape:
            name = self._node("Reshape", name, self._integers(value.shape))
            self._traced[id(value)] = value, name, value.shape
        return name

    def _slice(self, source: Tensor, axis: int, start: int, length: int) -> str:
        bounds = ([start], [start + length], [axis])
        return self._node("Slice", self.name_of(source), *map(self._integers, bounds))

    def _elementwise(self, name: str, value: str) -> str:
        if name == "rsqrt":
            return self._node("Reciprocal", self._node("Sqrt", value))
        if name == "softplus":  # the runtime's own is not vectorised
            excess = self._node("Log", self._node("Sigmoid", self._node("Abs", value)))
            return self._node("Sub", self._node("Relu", value), excess)
        return self._node(name.capitalize(), value)

    def _translate(self, name: str, arguments: tuple[Any, ...], result: Tensor) -> str | None:
        """The value that holds the result, or None if that has the first argument's numbers."""
        first, rest = arguments[0], arguments[1:]
        if name in _RESHAPES or (name in ("expand", "select") and result.numel() == first.numel()):
            return None
        if name == "pow" and isinstance(rest[0], int | float) and rest[0] == 2:
            return self._node("Mul", self.name_of(first), self.name_of(first))
        if name in _SAME_ARGUMENTS:
            return self._node(_SAME_ARGUMENTS[name], *map(self.name_of, arguments))
        if name == "addmm":
            return self._node("Gemm", *map(self.name_of, (*rest, first)))
        if name in _REDUCTIONS and rest:
            inputs = self.name_of(first), self._integers(rest[0])
            return self._node(_REDUCTIONS[name], *inputs, keepdims=int(result.ndim == first.ndim))
        if name == "_softmax":
            return self._node("Softmax", self.name_of(first), axis=rest[0])
        if name == "cat":
            return self._node("Concat", *map(self.name_of, first), axis=rest[0] if rest else 0)
        if name == "expand":
            return self._node("Expand", self.name_of(first), self._integers(result.shape))
        if name in ("permute", "transpose"):
            order = [axis % first.ndim for axis in rest[0]] if name == "permute" else None
            order = order or np.arange(first.ndim).tolist()
            if name == "transpose":
                order[rest[0]], order[rest[1]] = order[rest[1]], order[rest[0]]
            moved = [axis for axis in order if first.shape[axis] > 1]
            if moved == sorted(moved):
                return None
            return self._node("Transpose", self.name_of(first), perm=order)
        if name == "select":
            index = self._constant(np.array(rest[1], np.int64))
            return self._node("Gather", self.name_of(first), index, axis=rest[0])
        if name == "slice" and len(rest) == 3:
            axis, start = rest[0], (rest[1] or 0) % first.shape[rest[0]]
            return self._slice(first, axis, start, result.shape[axis])
        raise Untraceable(name)

    def __torch_dispatch__(
        self, operator: Any, types: Any, arguments: tuple[Any, ...] = (), options: Any = None
    ) -> Any:
        result, name = operator(*arguments, **(options or {})), operator.__name__.split(".")[0]
        inputs = [x for each in arguments for x in (each if isinstance(each, list) else [each])]
        if name == "ones_like" or not any(id(value) in self._traced for value in inputs):
            return result
        if (options and name not in _RESHAPES) or not isinstance(result, Tensor):
            raise Untraceable(name)
        if (name := name.removesuffix("_")) in _ELEMENTWISE and len(arguments) == 1:
            _, source, shape = self._traced[id(arguments[0])]
            self._traced[id(result)] = result, self._elementwise(name, source), shape
        elif (value := self._translate(name, arguments, result)) is None:
            self._traced[id(result)] = result, *self._traced[id(arguments[0])][1:]
        else:
            self._traced[id(result)] = result, value, result.shape
        return result


def trace(network: Network, window: np.ndarray) -> bytes:
    """`network` is on the CPU, in eval mode. The graph must still be checked against it."""
    with torch.inference_mode(False), torch.no_grad():
        example = torch.from_numpy(window)
        with _Tracer(example) as tracer:
            results = network(example)
    outputs = []
    for name, result in zip(network.names, results, strict=True):
        source = tracer.name_of(result)
        tracer.nodes.append(helper.make_node("Identity", [source], [name]))
        outputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, result.shape))
    inputs = [helper.make_tensor_value_info(INPUT_NAME, TensorProto.FLOAT, example.shape)]
    graph = helper.make_graph(tracer.nodes, "emgzoo", inputs, outputs, tracer.constants)
    opsets = [helper.make_opsetid("", _OPSET)]
    return helper.make_model_gen_version(graph, opset_imports=opsets).SerializeToString()
