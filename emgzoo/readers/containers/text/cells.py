"""Numbers as people and spreadsheets write them."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from emgzoo.readers.checks import undecided
from emgzoo.readers.columns.stamps import CLOCK

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "-", "--", "?"}
_ENOUGH_PROOF = 100
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|\d+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SIGNS)).strip()


def number(cell: str, decimal: str) -> float | None:
    """NaN for an empty cell, and None for a word."""
    text = _tidy(cell)
    if _GRAMMARS[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    return math.nan if text.lower() in _MISSING else None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


@lru_cache(maxsize=1024)  # finding the dialect asks about each cell several times
def is_value(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark, or a time."""
    text = _tidy(cell)
    return bool(
        _GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text) or CLOCK.fullmatch(text)
    )


def decimal_mark(cells: Iterable[str], separator: str, source: str) -> str:
    """The mark that the cells prove. `1,234` proves nothing, and `0,123` or `1,23` does."""
    proof = {".": 0, ",": 0}
    either: dict[str, str] = {}
    whole_numbers = False
    for cell in map(_tidy, cells):
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
        if "e" in cell.lower():  # a mantissa has no thousands
            fits = [mark for mark in fits if mark in cell] or fits
        if len(fits) == 1:
            proof[fits[0]] += 1
            if proof[fits[0]] == _ENOUGH_PROOF:
                break
        elif fits and (mark := re.search("[.,]", cell)):
            either[mark[0]] = cell
        elif fits:
            whole_numbers = True
    if any(proof.values()):
        return "," if proof[","] > proof["."] else "."
    # Semicolons suggest a country where the point groups thousands.
    doubtful = either.get(",") or (separator == ";" and whole_numbers and either.get("."))
    if doubtful:
        readings = {"--decimal point": "for 1,234.5", "--decimal comma": "for 1.234,5"}
        raise undecided(source, f"'{doubtful}' may have a decimal or a thousands mark", readings)
    return "."


def parse_column(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The numbers, and the words if there are any."""
    joined = "\0".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = cells if decimal == "." else joined.replace(",", ".").split("\0")
        try:
            return np.array([cell or "nan" for cell in plain], dtype=np.float64), None
        except ValueError:
            pass
    numbers = [number(cell, decimal) for cell in cells]
    values = np.array(numbers, dtype=np.float64)
    if None not in numbers:
        return values, None
    pairs = zip(cells, numbers, strict=True)
    words = [sys.intern(cell.strip()) if value is None else "" for cell, value in pairs]
    return values, np.array(words, dtype=object)
