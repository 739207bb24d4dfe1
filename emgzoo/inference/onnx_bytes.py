"""The few messages of an ONNX file that a traced graph needs, in protobuf's wire format.

The onnx package writes the same, but importing it takes longer than all the rest of starting a
stream. The numbers are those of the fields in onnx.proto; a test has that package check the result.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Attribute = int | Sequence[int]

_IR_VERSION, _OPSET = 9, 20
_ELEMENT_TYPES = {"float32": 1, "int64": 7}
_INT, _INTS = 2, 7


def _varint(value: int) -> bytes:
    value, digits = value % 2**64, bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    return bytes(digits) + bytes([value])


def _field(number: int, value: int | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    content = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _repeated(number: int, values: Iterable[int | str | bytes]) -> bytes:
    return b"".join(_field(number, value) for value in values)


def tensor(name: str, array: np.ndarray) -> bytes:
    content = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    kind = _ELEMENT_TYPES[array.dtype.name]
    return _repeated(1, array.shape) + _field(2, kind) + _field(8, name) + _field(9, content)


def _attribute(name: str, value: Attribute) -> bytes:
    if isinstance(value, int):
        return _field(1, name) + _field(3, value) + _field(20, _INT)
    return _field(1, name) + _repeated(8, value) + _field(20, _INTS)


def node(
    operator: str, inputs: Sequence[str], output: str, attributes: Mapping[str, Attribute]
) -> bytes:
    settings = (_attribute(*pair) for pair in attributes.items())
    return _repeated(1, inputs) + _field(2, output) + _field(4, operator) + _repeated(5, settings)


def float_value(name: str, shape: Sequence[int]) -> bytes:
    """An input or output of a graph."""
    dimensions = _repeated(1, (_field(1, size) for size in shape))
    described = _field(1, _ELEMENT_TYPES["float32"]) + _field(2, dimensions)
    return _field(1, name) + _field(2, _field(1, described))


def model(
    nodes: list[bytes], constants: list[bytes], inputs: list[bytes], outputs: list[bytes]
) -> bytes:
    graph = _repeated(1, nodes) + _field(2, "emgzoo") + _repeated(5, constants)
    graph += _repeated(11, inputs) + _repeated(12, outputs)
    return _field(1, _IR_VERSION) + _field(7, graph) + _field(8, _field(2, _OPSET))
