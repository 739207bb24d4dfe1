"""Ceilings on what a file may claim, checked before anything is allocated."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from emgzoo.errors import EmgzooError

# name -> (default, what it counts); EMGZOO_MAX_<NAME> in the environment replaces the default.
LIMITS = {
    "channels": (1024, "channels"),
    "recording_bytes": (8 * 2**30, "bytes of decoded signal"),
    "recipe_bytes": (2**20, "bytes of YAML"),
    "model_bytes": (2 * 2**30, "bytes of model"),
    "metadata_bytes": (16 * 2**20, "bytes of metadata"),
}
_CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")
_SURELY_FITS = 2**27


def limit(name: str) -> int:
    variable = f"EMGZOO_MAX_{name.upper()}"
    text = os.environ.get(variable)
    try:
        return LIMITS[name][0] if text is None else int(float(text))
    except (ValueError, OverflowError):
        raise EmgzooError(f"{variable} is '{text}'; set it to a number, such as 2e10") from None


def memory() -> float:
    """The bytes that this process may have at most: the computer's, a container's or a job's."""
    ceilings = [math.inf]
    if sys.platform != "win32":
        import resource

        ceilings.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        ceilings.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        ceilings.append(int(_CONTAINER_MEMORY.read_text(encoding="ascii")))
    return min(ceiling for ceiling in ceilings if ceiling > 0)


def check_memory(amount: float, source: object) -> None:
    if amount > _SURELY_FITS and amount > memory():
        raise EmgzooError(
            f"{source}: needs {amount / 1e9:.3g} GB or more, and there are {memory() / 1e9:.3g} GB "
            "of memory; read one part of it at a time, or use a larger computer"
        )


def check_limit(name: str, amount: float, source: object) -> None:
    if amount > limit(name):
        raise EmgzooError(
            f"{source}: {amount:,.0f} {LIMITS[name][1]} is past the limit of {limit(name):,}; "
            f"if that is intended, raise it with the variable EMGZOO_MAX_{name.upper()}"
        )
    if name == "recording_bytes":
        check_memory(amount, source)
