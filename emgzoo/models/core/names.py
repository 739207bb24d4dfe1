"""What an architecture is called."""

import re

_WORD_BREAK = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[^_])_")


def own_name(architecture: type) -> str:
    """The name that a class states itself, or else that of the class: my-net for MyNet."""
    derived = _WORD_BREAK.sub("-", architecture.__name__).strip("_").lower()
    return vars(architecture).get("architecture") or derived
