"""How much memory the variables of a MATLAB file claim, found without loading them.

scipy allocates whatever a header asks for, at any depth of cells and structs, and trusts the type
codes that it meets.
"""

import io
import math
import struct
import zlib
from typing import IO, Any, NamedTuple

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS = {1, 2, 3, 16, 17}  # cell, struct, object, function, opaque
_SPARSE, _OPAQUE = 5, 17
_COMPLEX = 0x800
_CHUNK = 2**16


class Claim(NamedTuple):
    size: int  # in bytes
    shape: tuple[int, ...]


class _Element:
    """Reads forward through one top-level variable, inflating no more than is asked for."""

    def __init__(self, stream: IO[bytes], order: str, compressed: bool) -> None:
        self.stream, self.order = stream, order
        self.inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, count: int) -> bytes:
        data = b"" if self.inflater else self.stream.read(count)
        while self.inflater and len(data) < count and not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.stream.read(_CHUNK)
            more = self.inflater.decompress(packed, count - len(data))
            if not packed and not more:
                break
            data += more
        if len(data) < count:
            raise ValueError("a variable ends early")
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, 16 * _CHUNK))

    def tag(self) -> tuple[int, int, int]:
        """The type, the size, and where the next tag starts."""
        (code,) = struct.unpack(f"{self.order}I", self.read(4))
        if code >> 16:  # up to four bytes of data share the tag's eight
            return code & 0xFFFF, code >> 16, self.position + 4
        (size,) = struct.unpack(f"{self.order}I", self.read(4))
        return code, size, self.position + size + -size % 8

    def field(self) -> bytes:
        _, size, end = self.tag()
        if size > _CHUNK:
            raise ValueError("a variable has a broken header")
        data = self.read(size)
        self.skip_to(end)
        return data

    def matrix(self, end: int, ceiling: int) -> tuple[str, Claim]:
        """The name and the claim of the matrix whose tag was just read."""
        size = end - self.position
        (flags,) = struct.unpack(f"{self.order}I", self.field()[:4])
        sizes = b"" if (kind := flags & 0xFF) == _OPAQUE else self.field()
        shape = struct.unpack(f"{self.order}{len(sizes) // 4}I", sizes)
        name, count = self.field().decode("latin-1"), math.prod(shape)
        claim = max(size, 0 if kind == _SPARSE else 8 * count)
        parts = (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX)
        nested = 0
        while max(claim, nested) <= ceiling and (kind in _CONTAINERS or parts):
            if kind in _CONTAINERS and self.position >= end:
                break
            code, length, following = self.tag()
            if self.position + length > end or not (
                code in _DATA_TYPES or (code == _MATRIX and kind in _CONTAINERS)
            ):
                raise ValueError(f"variable '{name}' has a broken header")
            if code == _MATRIX and length:
                nested += self.matrix(following, ceiling)[1].size
            parts -= 1
            if kind in _CONTAINERS or parts:
                self.skip_to(min(following, end))
        if kind in _CONTAINERS and max(claim, nested) <= ceiling and 8 * count > size + 8:
            nested += 64 * count  # more elements than bytes: each would still become an object
        return name, Claim(max(claim, nested), shape)


def version_5_claims(stream: IO[bytes], ceiling: int) -> dict[str, Claim]:
    """Counting stops for a variable once it is past `ceiling`."""
    order = "<" if stream.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    length = stream.seek(0, io.SEEK_END)
    claims: dict[str, Claim] = {}
    start = _HEADER_BYTES
    while start < length:
        stream.seek(start)
        code, size, _ = _Element(stream, order, compressed=False).tag()
        element = _Element(stream, order, compressed=code == _COMPRESSED)
        start += 8 + size
        if code == _COMPRESSED:
            code, size, _ = element.tag()
        if code != _MATRIX:
            raise ValueError("a variable has a broken header")
        name, claim = element.matrix(element.position + size, ceiling)
        if start > length and claim.size <= ceiling:
            raise ValueError(f"variable '{name}' ends early")
        claims[name] = claim._replace(size=claim.size + claims.get(name, [0])[0])
    return claims


def version_73_claims(stream: IO[bytes]) -> dict[str, Claim]:
    """An array counts again for every reference to it."""
    import h5py

    known: dict[Any, int] = {}

    def child(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"'{name}' is a link, which MATLAB never writes")
        return group[name]

    def claim(node: Any) -> int:
        if node.id not in known:
            if isinstance(node, h5py.Group):
                size = sum(claim(child(node, name)) for name in node)
            elif node.external or node.is_virtual:
                raise ValueError(f"'{node.name}' is stored in another file")
            else:
                size = math.prod(node.shape) * max(8, node.dtype.itemsize)
                if h5py.check_ref_dtype(node.dtype):
                    if size > 1000 * (node.id.get_storage_size() + 8):
                        raise ValueError(f"'{node.name}' claims more cells than it holds")
                    size += sum(claim(node.file[link]) for link in node[()].ravel() if link)
            known[node.id] = size + 64
        return known[node.id]

    with h5py.File(stream, "r") as file:
        nodes = {name: child(file, name) for name in file if not name.startswith("#")}
        return {
            n: Claim(claim(node), getattr(node, "shape", ())[::-1]) for n, node in nodes.items()
        }
