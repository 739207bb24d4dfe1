"""The keys that follow a recipe or a study on the command line."""

import ast
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.storage.plain_yaml import parse_yaml

_PLACES = ("root", "cache", "out", "name", "ckpt_path")
_NUMBERS_WITH_COMMAS = re.compile(r"\d+(, ?\d+)+")


def _value(key: str, text: str) -> Any:
    name = key.rpartition(".")[2]
    if name in _PLACES and text != "null":
        return text
    if name in ("subjects", "train", "val", "test") and _NUMBERS_WITH_COMMAS.fullmatch(text):
        text = f"[{text}]"
    if "None" in text:  # a wandb sweep writes values as Python does
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return parse_yaml(text, f"--{key}", key)


def parse_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    """`--key value`, `--key=value`, or `--key a b` for a list. Values are YAML, but places text."""
    texts: dict[str, list[str]] = {}
    key = None
    for word in arguments:
        if word.startswith("--"):
            key, equals, text = word[2:].partition("=")
            texts[key] = [text] * bool(equals)
        elif key is None:
            raise EmgzooError(f"'{word}' is not an override; write --key value, or --key '[1, 2]'")
        else:
            texts[key].append(word)
    changes = {}
    for key, words in texts.items():
        if len(words) > 1 and words[0].startswith("["):  # the shell split an unquoted list
            words = [" ".join(words)]
        values = [_value(key, text) for text in words or ["true"]]
        changes[key] = values[0] if len(values) == 1 else values
    return changes
