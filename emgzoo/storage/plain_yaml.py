"""Read recipes, studies and manifests as people save them."""

import copy
import re
from pathlib import Path
from typing import Any

import yaml

from emgzoo.errors import EmgzooError
from emgzoo.storage.ids import is_plain_number, stays_text
from emgzoo.storage.limits import check_limit
from emgzoo.storage.text import read_text


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, leaves dates as text, and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes text that the loader would take for a number."""


# Text from a web page brings no-break spaces into indents and after colons.
_PASTED_SPACES = re.compile(r"^[ \xa0]+|(?<=[:,-])\xa0+", re.MULTILINE)
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
_TEXT = "tag:yaml.org,2002:str"
_RETYPED = [f"tag:yaml.org,2002:{kind}" for kind in ("bool", "int", "float")]
for _side in (_Loader, _Dumper):
    _side.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, "-+.0123456789")
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def _expanded_size(node: yaml.Node, sizes: dict[int, float]) -> float:
    """The length of the text with every alias written out. Each node is visited once."""
    if id(node) not in sizes:
        sizes[id(node)] = float("inf")  # what an alias to an enclosing node finds
        if isinstance(node, yaml.ScalarNode):
            sizes[id(node)] = len(node.value) + 1
        else:
            is_mapping = isinstance(node, yaml.MappingNode)
            children = [n for pair in node.value for n in pair] if is_mapping else node.value
            sizes[id(node)] = 1 + sum(_expanded_size(child, sizes) for child in children)
    return sizes[id(node)]


def _as_text(node: yaml.Node) -> yaml.Node:
    if node.tag not in _RETYPED:
        return node
    return yaml.ScalarNode(_TEXT, node.value, node.start_mark, node.end_mark)


def _with_ids_as_text(node: yaml.Node, key: str) -> yaml.Node:
    """A copy, since an alias may put the same node under a key that holds no id."""
    if isinstance(node, yaml.ScalarNode):
        return _as_text(node) if stays_text(key, node.value) else node
    node = copy.copy(node)
    if isinstance(node, yaml.SequenceNode):
        copies = {item: _with_ids_as_text(item, key) for item in set(node.value)}
        node.value = [copies[item] for item in node.value]  # aliases are not written out
    else:
        node.value = [_entry_with_ids_as_text(name, value, key) for name, value in node.value]
    return node


def _entry_with_ids_as_text(
    name: yaml.Node, value: yaml.Node, above: str
) -> tuple[yaml.Node, yaml.Node]:
    """A key may be an id too, as a study's name for a model is."""
    if not isinstance(name, yaml.ScalarNode):
        return name, value
    key = above if name.value == "<<" else f"{above}.{name.value}".lstrip(".")
    return name if is_plain_number(name.value) else _as_text(name), _with_ids_as_text(value, key)


def parse_yaml(text: str, source: object, key: str = "") -> Any:
    """`key` is the dotted key whose value the text is, if it is not a whole file."""
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        if node is None:
            return None
        check_limit("recipe_bytes", _expanded_size(node, {}), f"{source}, with aliases written out")
        return loader.construct_document(_with_ids_as_text(node, key))
    except RecursionError:
        raise EmgzooError(f"{source}: nested too deeply; flatten it") from None
    except (yaml.YAMLError, ValueError, LookupError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = " ".join(str(getattr(error, "problem", None) or error).split())
        raise EmgzooError(
            f"{source}{place}: not valid YAML ({problem}); indent with spaces, and put text "
            "with colons or backslashes in single quotes"
        ) from error


def read_yaml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise EmgzooError(f"{path}: no such file; check the path")
    check_limit("recipe_bytes", path.stat().st_size, path)
    content = parse_yaml(_PASTED_SPACES.sub(lambda m: " " * len(m[0]), read_text(path)), path)
    if not isinstance(content, dict):
        raise EmgzooError(f"{path}: holds no settings; write them as 'key: value' lines")
    return content


def to_yaml(content: Any) -> str:
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
