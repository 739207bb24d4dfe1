"""Arrays that stand for the values of an ONNX graph. numpy code that is run on them builds it.

So a formula is written once, for signal and for graphs. Shapes are fixed, and numbers are float32.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import dropwhile
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

OPSET = 15  # the newest that Unity's older releases take
RUNTIME_DOMAIN = "com.microsoft"  # of ONNX Runtime's own operators
Shape = tuple[int, ...]

_UNARY = {"absolute": "Abs", "negative": "Neg", "sqrt": "Sqrt", "exp": "Exp", "log": "Log"}
_UNARY |= {"tanh": "Tanh", "sign": "Sign"}
_BINARY = {"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow"}
_BINARY |= {"maximum": "Max", "minimum": "Min"}
_COMPARISONS = {"less": "Less", "greater": "Greater", "equal": "Equal"}
_COMPARISONS |= {"less_equal": "LessOrEqual", "greater_equal": "GreaterOrEqual"}
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}


class Graph:
    """Unless it `is_portable`, it may hold operators that only ONNX Runtime has."""

    def __init__(self, is_portable: bool = True) -> None:
        self.is_portable = is_portable
        self.transposed: dict[tuple[str, Shape], tuple[Value, list[int]]] = {}  # from what, and how
        self._nodes: list[NodeProto] = []
        self._constants: dict[tuple, TensorProto] = {}
        self._made: dict[bytes, str] = {}
        self._inputs: dict[str, Value] = {}

    def input(self, name: str, shape: Sequence[int]) -> "Value":
        self._inputs[name] = Value(self, name, tuple(shape))
        return self._inputs[name]

    def _constant(self, array: np.ndarray) -> str:
        key = array.dtype.str, array.shape, array.tobytes()
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{len(self._constants)}")
        return self._constants[key].name

    def integers(self, values: Any) -> str:
        return self._constant(np.array(values, np.int64))

    def _name(self, given: Any) -> str:
        if isinstance(given, Value):
            return given.settled().name
        return given if isinstance(given, str) else self._constant(np.array(given, np.float32))

    def node(
        self,
        operator: str,
        *inputs: Any,
        shape: Sequence[int],
        is_bool: bool = False,
        **settings: Any,
    ) -> "Value":
        """An input is a Value, an array of numbers, or a name. Equal nodes are made only once."""
        node = helper.make_node(operator, list(map(self._name, inputs)), [], **settings)
        if (key := node.SerializeToString()) not in self._made:
            self._made[key] = f"v{len(self._nodes)}"
            node.output.append(self._made[key])
            self._nodes.append(node)
        return Value(self, self._made[key], tuple(shape), is_bool)

    def finish(self, outputs: Mapping[str, "Value"], whole: Sequence[str] = ()) -> ModelProto:
        """With only what these outputs need. Those that are `whole` numbers become int32."""
        described, ends = [], []
        for name, value in outputs.items():
            kind, source = TensorProto.FLOAT, value.numbers().settled().name
            if name in whole:
                kind = TensorProto.INT32
                ends.append(helper.make_node("Cast", [source], [name], to=kind))
            else:
                ends.append(helper.make_node("Identity", [source], [name]))
            described.append(helper.make_tensor_value_info(name, kind, value.shape))
        needed, nodes = set(outputs), []
        for node in reversed([*self._nodes, *ends]):
            if node.output[0] in needed:
                needed.update(node.input)
                node.name = f"to_{node.output[0]}"  # older runtimes fuse nameless nodes wrongly
                nodes.append(node)
        inputs = [
            helper.make_tensor_value_info(value.name, TensorProto.FLOAT, value.shape)
            for value in self._inputs.values()
        ]
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        graph = helper.make_graph(nodes[::-1], "emgzoo", inputs, described, constants)
        model = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", OPSET)])
        if not self.is_portable:
            model.opset_import.append(helper.make_opsetid(RUNTIME_DOMAIN, 1))
        return model


def _numbers(given: Any) -> Any:
    return given.numbers() if isinstance(given, Value) else np.asarray(given, np.float32)


def _graph_of(*arguments: Any) -> Graph:
    return next(each.graph for each in arguments if isinstance(each, Value))


def _blank(given: Any) -> np.ndarray:
    """Has its shape and takes no memory, so that numpy can work out the shape of a result."""
    return np.broadcast_to(np.float32(0), np.shape(given))


class Value(np.lib.mixins.NDArrayOperatorsMixin):
    """A change of shape alone adds no node until another one needs it."""

    def __init__(
        self,
        graph: Graph,
        name: str,
        shape: Shape,
        is_bool: bool = False,
        held: Shape | None = None,
    ) -> None:
        self.graph, self.name, self.shape, self.is_bool = graph, name, shape, is_bool
        self.held = shape if held is None else held  # the shape that `name` has in the graph

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError("a graph's values are not known while it is built; use np.where")

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("a graph's values cannot become an array")

    def settled(self) -> "Value":
        if self.held == self.shape:
            return self
        shape = self.graph.integers(self.shape)
        return self.graph.node("Reshape", self.name, shape, shape=self.shape, is_bool=self.is_bool)

    def each(self, operator: str, **settings: Any) -> "Value":
        """An operator that acts on each number alone, and so in any shape."""
        numbers = self.numbers()
        result = self.graph.node(operator, numbers.name, shape=numbers.held, **settings)
        return result.reshape(self.shape)

    def numbers(self) -> "Value":
        if not self.is_bool:
            return self
        cast = self.graph.node("Cast", self.name, shape=self.held, to=TensorProto.FLOAT)
        return cast.reshape(self.shape)

    def astype(self, _: Any) -> "Value":
        return self.numbers()

    def copy(self) -> "Value":
        return self

    def reshape(self, *shape: Any) -> "Value":
        wanted = _blank(self).reshape(*shape).shape
        return Value(self.graph, self.name, wanted, self.is_bool, self.held)

    def transpose(self, *axes: int) -> "Value":
        order = [axis % self.ndim for axis in axes]
        if earlier := self.graph.transposed.get((self.name, self.shape)):
            return earlier[0].transpose(*(earlier[1][axis] for axis in order))
        shape, moved = [self.shape[a] for a in order], [a for a in order if self.shape[a] > 1]
        if moved == sorted(moved):
            return self.reshape(shape)
        result = self.graph.node("Transpose", self.numbers(), shape=shape, perm=order)
        self.graph.transposed[result.name, result.shape] = self, order
        return result

    def expand(self, shape: Sequence[int]) -> "Value":
        if math.prod(shape) == self.size:
            return self.reshape(shape)
        return self.graph.node("Expand", self.numbers(), self.graph.integers(shape), shape=shape)

    def along(self, axis: int, index: Any) -> "Value":
        """What a whole number, a slice or an array of positions takes along one axis."""
        axis, graph = axis % self.ndim, self.graph
        taken = np.arange(self.shape[axis])[index]
        shape, flat = (*self.shape[:axis], *taken.shape, *self.shape[axis + 1 :]), taken.ravel()
        if (np.diff(flat) != 1).any() or not len(flat):
            return graph.node(
                "Gather", self.numbers(), graph.integers(taken), shape=shape, axis=axis
            )
        if len(flat) == self.shape[axis]:
            return self.reshape(shape)
        bounds = map(graph.integers, ([flat[0]], [flat[-1] + 1], [axis]))
        sliced = (*self.shape[:axis], len(flat), *self.shape[axis + 1 :])
        return graph.node("Slice", self.numbers(), *bounds, shape=sliced).reshape(shape)

    def __getitem__(self, key: Any) -> "Value":
        """As numpy's, with at most one array and no ellipsis."""
        result, indices = self, key if isinstance(key, tuple) else (key,)
        for axis, index in reversed(list(enumerate(i for i in indices if i is not None))):
            result = result.along(axis, index)
        return result.reshape(_blank(self)[key].shape)

    def _reduced(self, operator: str, axis: Any, keepdims: bool) -> "Value":
        axes = [each % self.ndim for each in np.atleast_1d(axis).tolist()]
        kept = [1 if each in axes else size for each, size in enumerate(self.shape)]
        result = self.numbers()
        if math.prod(kept) < self.size and operator == "ReduceSum":  # whose axes are an input
            result = self.graph.node(operator, result, self.graph.integers(axes), shape=kept)
        elif math.prod(kept) < self.size:
            result = self.graph.node(operator, result, shape=kept, axes=axes)
        return result.reshape([n for each, n in enumerate(kept) if keepdims or each not in axes])

    def sum(self, axis: Any, keepdims: bool = False) -> "Value":
        return self._reduced("ReduceSum", axis, keepdims)

    def mean(self, axis: Any, keepdims: bool = False) -> "Value":
        return self._reduced("ReduceMean", axis, keepdims)

    def max(self, axis: Any, keepdims: bool = False) -> "Value":
        return self._reduced("ReduceMax", axis, keepdims)

    def min(self, axis: Any, keepdims: bool = False) -> "Value":
        return self._reduced("ReduceMin", axis, keepdims)

    def argmax(self, axis: int) -> "Value":
        shape = np.delete(self.shape, axis).tolist()
        found = self.graph.node("ArgMax", self, shape=shape, axis=axis, keepdims=0)
        return self.graph.node("Cast", found, shape=shape, to=TensorProto.FLOAT)

    def clip(self, lowest: Any, highest: Any) -> "Value":
        result: Any = self if lowest is None else np.maximum(self, lowest)
        return result if highest is None else np.minimum(result, highest)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """`x += y` gives a new value, and leaves the old one as it is."""
        name = ufunc.__name__
        if method != "__call__" or set(options) - {"out"}:
            return NotImplemented
        if name in _UNARY:
            return self.each(_UNARY[name])
        if name in _BINARY or name in _COMPARISONS:
            return _binary(name, *map(_numbers, inputs))
        return _COMPOSED[name](*inputs) if name in _COMPOSED else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.shape:
            return self.shape
        known = _FUNCTIONS.get(function)
        return known(*arguments, **options) if known else NotImplemented


def _last_axes(constant: np.ndarray) -> Shape:
    return tuple(dropwhile(lambda size: size == 1, constant.shape))


def _suits(constant: np.ndarray, value: Value) -> bool:
    """Whether it is repeated over a value alike, in the value's shape and as that is held."""
    last = _last_axes(constant)
    return not last or value.shape[-len(last) :] == value.held[-len(last) :] == last


def _binary(name: str, left: Any, right: Any) -> Value:
    """Where it can, it works in the shape that its first value is held in, which spares a node."""
    graph, shape = _graph_of(left, right), np.broadcast_shapes(left.shape, right.shape)
    if name in _COMPARISONS:
        return graph.node(_COMPARISONS[name], left, right, shape=shape, is_bool=True)
    if isinstance(left, Value) and math.prod(shape) == left.size:
        if isinstance(right, Value):
            if right.size != left.size:
                return graph.node(_BINARY[name], left, right, shape=shape)
            held = min(left.held, right.held, key=len)
            left, right = left.reshape(held), right.reshape(held)
            return graph.node(_BINARY[name], left, right, shape=held).reshape(shape)
        if name in _NEUTRAL and (right == _NEUTRAL[name]).all():
            return left.reshape(shape)
        if name == "power" and (right == 2).all():
            return (left * left).reshape(shape)
        if right.size == left.size or _suits(right, left):
            right = right.reshape(left.held if right.size == left.size else _last_axes(right))
            return graph.node(_BINARY[name], left.name, right, shape=left.held).reshape(shape)
    return graph.node(_BINARY[name], left, right, shape=shape)


def _matmul(left: Any, right: Any) -> Value:
    """Vectors are made matrices, since not every runtime takes them."""
    left, right = _numbers(left), _numbers(right)
    a, b = left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    product = _graph_of(a, b).node("MatMul", a, b, shape=(*batch, a.shape[-2], b.shape[-1]))
    rows, columns = a.shape[-2:-1] * (left.ndim > 1), b.shape[-1:] * (right.ndim > 1)
    return product.reshape((*batch, *rows, *columns))


def _where(condition: Any, chosen: Any, other: Any) -> Value:
    graph = _graph_of(condition, chosen, other)
    shape = np.broadcast_shapes(*map(np.shape, (condition, chosen, other)))
    if not isinstance(condition, Value):
        condition = graph._constant(np.asarray(condition, bool))
    elif not condition.is_bool:
        condition = condition > 0
    return graph.node("Where", condition, _numbers(chosen), _numbers(other), shape=shape)


def _concatenate(parts: Sequence[Any], axis: int = 0, dtype: Any = None) -> Value:
    graph, shape = _graph_of(*parts), list(np.shape(parts[0]))
    shape[axis] = sum(np.shape(part)[axis] for part in parts)
    parts = [_numbers(part) for part in parts if np.shape(part)[axis]]
    if len(parts) == 1 and isinstance(parts[0], Value):
        return parts[0]
    return graph.node("Concat", *parts, shape=shape, axis=axis % len(shape))


def _diff(values: Value, order: int, axis: int) -> Value:
    for _ in range(order):
        values = values.along(axis, slice(1, None)) - values.along(axis, slice(-1))
    return values


_COMPOSED: dict[str, Callable[..., Any]] = {
    "matmul": _matmul,
    "square": lambda x: x**2,
    "log1p": lambda x: np.log(x + 1),
    "copysign": lambda size, sign: np.abs(size) * np.sign(sign),  # unless the sign is of a zero
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.concatenate: _concatenate,
    np.diff: _diff,
    np.clip: Value.clip,
}
