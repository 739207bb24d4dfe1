"""Lines as programs print them: lists in brackets, `label:value`, and the Serial Monitor's prefix.

Files and live sources both turn them into plain cells here.
"""

import json
import re
from itertools import repeat
from typing import NamedTuple

import numpy as np

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?|nan|inf)"
_ITEM = "\x1f"  # between the items of a list, so that it stays one cell
_RECEIVED = re.compile(r"(\d\d:\d\d:\d\d[.:]\d{3}) -> ?")
_BYTES = re.compile(r"b'(.*?)(?:\\[rn])*'")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_ARRAY = re.compile(r"\b(?:array|tensor)(?=\()|,\s*dtype=[\w.]+")
# Not the number in a label such as `fist (2)` or `class[2]`.
_LIST = re.compile(
    rf"(?<![\w.])(?:\[|\((?!{_NUMBER}\)))\s*({_NUMBER}(?:[\s,;]++{_NUMBER})*+)[\s,]*[\])](?![\w.])"
)
_DEEPEST_NESTING = 4
_QUOTED_LIST = re.compile(rf'"({_NUMBER}(?:{_ITEM}{_NUMBER})*+)"')
_ENCLOSED = re.compile(r"[\[({<](.*)[\])}>][,;]?")
_LABEL = re.compile(
    rf"""(?<![\w.])[">']?([^\W\d][^:=,;\t"']{{0,40}}?)["']?\s*[:=]\s*(?={_NUMBER}(?![\d:]))"""
)
_BETWEEN = re.compile(r"[\s,;|]+")  # \s takes in _ITEM too
_NUMBERS = re.compile(rf"(?:[\s,;|]*+{_NUMBER}(?![^\s,;|]))*+[\s,;|]*+")
_UNSAFE = re.compile(r'[,;"\t\r\n]')  # within a cell
_SIGNS = re.compile(r"[\[({<:=]|^b'")


class Printed(NamedTuple):
    text: str  # the same cells, separated as in a table
    labels: tuple[str, ...] = ()  # one for each cell, if the line has any
    items: tuple[int, ...] = ()  # how many cells each of its own has become, if it has lists
    nested: int = 1  # how many lists of one length its list holds, which may be samples
    received: str = ""  # the time of day that the Serial Monitor put before it

    def headings(self, row: list[str]) -> list[str]:
        """With a name for each item, where the row has one for each list."""
        if len(row) != len(self.items):
            return row
        return [name for pair in zip(row, self.items, strict=True) for name in _spread(*pair)]


def _spread(name: str, count: int) -> list[str]:
    """Names for the items of a list."""
    return [name] if count == 1 or not name else [f"{name} {i}" for i in range(count)]


def _labelled(text: str) -> tuple[list[str], list[str]] | None:
    """The labels and the cells, if the line holds nothing else."""
    unlabelled, *parts = _LABEL.split(text)
    if not parts or not all(map(_NUMBERS.fullmatch, [unlabelled, *parts[1::2]])):
        return None
    cells = list(filter(None, _BETWEEN.split(unlabelled)))
    labels = [""] * len(cells)
    for label, numbers in zip(parts[::2], parts[1::2], strict=True):
        own = list(filter(None, _BETWEEN.split(numbers)))
        cells += own
        labels += _spread(label, len(own))
    return labels, cells


def _fields(text: str) -> Printed | None:
    """Of a JSON object, or of a dict as Python prints it."""
    try:
        fields = json.loads(text if text.startswith('{"') else text.replace("'", '"'))
        items = {name: np.ravel(value).tolist() for name, value in fields.items()}
    except (ValueError, RecursionError):
        return None
    labels = [label for name, own in items.items() for label in _spread(name, len(own))]
    cells = ("" if item is None else str(item) for own in items.values() for item in own)
    return Printed(",".join(map(_UNSAFE.sub, repeat(" "), cells)), tuple(labels))


def _without_brackets(text: str) -> tuple[str, list[int]]:
    """The text with each list as one cell, and the lengths of the innermost lists."""
    text = text.replace("][", "],[").replace(")(", "),(")
    lengths = [len(_BETWEEN.split(items)) for items in _LIST.findall(text)]
    for _ in range(_DEEPEST_NESTING):
        text = _LIST.sub(lambda found: _BETWEEN.sub(_ITEM, found[1]), text)
    return _QUOTED_LIST.sub(r"\1", text), lengths


def as_printed(line: str) -> Printed:
    """A line of an ordinary table comes back as it is."""
    if not _SIGNS.search(line):
        return Printed(line)
    received = ""
    if prefix := _RECEIVED.match(line):
        received, line = prefix[1], line[prefix.end() :]
    if literal := _BYTES.fullmatch(line.strip()):
        line = literal[1].replace("\\t", "\t")
    text = _ARRAY.sub("", _NUMPY_SCALAR.sub(r"\1", line.strip(" \r")))
    if text.startswith("{") and (fields := _fields(text)):
        return fields._replace(received=received)
    text, lists = _without_brackets(text)
    if enclosed := _ENCLOSED.fullmatch(text):
        text = enclosed[1].replace("'", '"')
    if found := _labelled(text):
        return Printed(",".join(found[1]), tuple(found[0]), received=received)
    if not lists and not enclosed:
        return Printed(line, received=received)
    separator = next((mark for mark in "\t;, " if mark in text), ",")
    items = tuple(cell.count(_ITEM) + 1 for cell in text.split(separator))
    is_nested = len(set(lists)) == 1 and max(items) == sum(lists)
    return Printed(
        text.replace(_ITEM, separator), (), items, len(lists) if is_nested else 1, received
    )
