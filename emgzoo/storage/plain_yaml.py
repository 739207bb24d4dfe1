"""Read recipes, studies and manifests as people save them."""

import copy
import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from emgzoo.errors import EmgzooError
from emgzoo.storage.ids import is_plain_number, stays_text
from emgzoo.storage.limits import check_limit
from emgzoo.storage.text import read_text

# Text from a web page brings no-break spaces into indents and after colons.
_PASTED_SPACES = re.compile(r"^[ \xa0]+|(?<=[:,-])\xa0+", re.MULTILINE)
_YES_OR_NO = re.compile(r"(yes|Yes|YES|no|No|NO|on|On|ON|off|Off|OFF)$")
_APOLOGY = re.compile("Unable to serialize instance (.*)")
_TAG = "tag:yaml.org,2002:"


def _yaml() -> YAML:
    """YAML 1.2, but `no` stays false: as text, Python would take it for true."""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = yaml.representer.sort_base_mapping_type_on_output = False
    for letter in "yYnNoO":
        yaml.resolver.versioned_resolver.setdefault(letter, []).append((f"{_TAG}bool", _YES_OR_NO))
    return yaml


def _expanded_size(node: Node, sizes: dict[int, float]) -> float:
    """The length of the text with every alias written out. Each node is visited once."""
    if id(node) not in sizes:
        sizes[id(node)] = float("inf")  # what an alias to an enclosing node finds
        if isinstance(node, ScalarNode):
            sizes[id(node)] = len(node.value) + 1
        else:
            is_mapping = isinstance(node, MappingNode)
            children = [n for pair in node.value for n in pair] if is_mapping else node.value
            sizes[id(node)] = 1 + sum(_expanded_size(child, sizes) for child in children)
    return sizes[id(node)]


def _as_text(node: Node, is_id: bool) -> Node:
    """No setting is a date."""
    kinds = ("timestamp", "bool", "int", "float") if is_id else ("timestamp",)
    if str(node.tag).removeprefix(_TAG) not in kinds:
        return node
    return ScalarNode(f"{_TAG}str", node.value, node.start_mark, node.end_mark)


def _with_ids_as_text(node: Node, key: str) -> Node:
    """A copy, since an alias may put the same node under a key that holds no id."""
    if isinstance(node, ScalarNode):
        return _as_text(node, stays_text(key, node.value))
    node = copy.copy(node)
    if isinstance(node, MappingNode):
        node.value = [_entry_with_ids_as_text(name, value, key) for name, value in node.value]
    else:
        copies = {item: _with_ids_as_text(item, key) for item in set(node.value)}
        node.value = [copies[item] for item in node.value]  # aliases are not written out
    return node


def _entry_with_ids_as_text(name: Node, value: Node, above: str) -> tuple[Node, Node]:
    """A key may be an id too, as a study's name for a model is."""
    if not isinstance(name, ScalarNode):
        return name, value
    key = above if name.value == "<<" else f"{above}.{name.value}".lstrip(".")
    return _as_text(name, not is_plain_number(name.value)), _with_ids_as_text(value, key)


def parse_yaml(text: str, source: object, key: str = "") -> Any:
    """`key` is the dotted key whose value the text is, if it is not a whole file."""
    try:
        yaml = _yaml()
        node = yaml.compose(text)
        if node is None:
            return None
        check_limit("recipe_bytes", _expanded_size(node, {}), f"{source}, with aliases written out")
        return yaml.constructor.construct_document(_with_ids_as_text(node, key))
    except RecursionError:
        raise EmgzooError(f"{source}: nested too deeply; flatten it") from None
    except (YAMLError, ValueError, LookupError, TypeError, AssertionError) as error:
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
    _yaml().dump(content, text := io.StringIO())
    return text.getvalue()


def without_objects(dumped: dict[str, Any]) -> dict[str, Any]:
    """jsonargparse apologises for a value such as a torch.device, in words that it cannot read.

    A name that follows the apology will do in its place, and anything else is left to its default.
    """
    kept = {}
    for key, value in dumped.items():
        if not (found := _APOLOGY.match(str(value))):
            kept[key] = value
        elif found[1].isidentifier():
            kept[key] = found[1]
    return kept
