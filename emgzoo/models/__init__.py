"""One architecture in each file. `core` has what they share.

Every architecture's class can be imported from here, as in `from emgzoo.models import FIT`. So can
the task bases, on which an architecture of your own builds.
"""

from typing import TYPE_CHECKING, Any

from emgzoo.lazy import lazy_names
from emgzoo.models.registry import architecture_class, built_in

if TYPE_CHECKING:
    from emgzoo.models.core.angle_task import AngleDecoder
    from emgzoo.models.core.gesture_task import GestureDecoder, GestureForceDecoder

__all__ = ["AngleDecoder", "GestureDecoder", "GestureForceDecoder"]

_task_base = lazy_names(
    __name__,
    {
        "AngleDecoder": "core.angle_task",
        "GestureDecoder": "core.gesture_task",
        "GestureForceDecoder": "core.gesture_task",
    },
)


def __getattr__(name: str) -> Any:
    for architecture in built_in():
        if name.lower() == architecture.replace("-", "") and name != name.lower():
            return architecture_class(architecture)
    return _task_base(name)
