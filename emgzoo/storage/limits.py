"""Ceilings on what a file may claim, checked before anything is allocated."""

import os

from emgzoo.errors import EmgzooError

# name -> (default, what it counts); EMGZOO_MAX_<NAME> in the environment replaces the default.
LIMITS = {
    "channels": (1024, "channels"),
    "recording_bytes": (8 * 2**30, "bytes of decoded signal"),
    "recipe_bytes": (2**20, "bytes of YAML"),
    "model_bytes": (2 * 2**30, "bytes of model"),
    "metadata_bytes": (16 * 2**20, "bytes of metadata"),
}


def limit(name: str) -> int:
    variable = f"EMGZOO_MAX_{name.upper()}"
    text = os.environ.get(variable)
    try:
        return LIMITS[name][0] if text is None else int(float(text))
    except (ValueError, OverflowError):
        raise EmgzooError(f"{variable} is '{text}'; set it to a number, such as 2e10") from None


def check_limit(name: str, amount: float, source: object) -> None:
    if amount > limit(name):
        raise EmgzooError(
            f"{source}: {amount:,.0f} {LIMITS[name][1]} is past the limit of {limit(name):,}; "
            f"if that is intended, raise it with the variable EMGZOO_MAX_{name.upper()}"
        )
