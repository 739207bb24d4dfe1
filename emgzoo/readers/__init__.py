"""Files in, Recordings out. docs/formats.md describes the formats and the options."""

from typing import TYPE_CHECKING, Any

from emgzoo.files import PathLike
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.source import Source

if TYPE_CHECKING:
    from emgzoo.recording import Recording

__all__ = ["ReadOptions", "Source", "discover", "read", "read_all"]


def discover(path: PathLike, **options: Any) -> list[Source]:
    """What a file, folder or archive holds, in natural order, without reading any signal."""
    from emgzoo.readers.discovery import find_sources

    return find_sources(path, ReadOptions.from_keywords(options))


def read_all(path: PathLike, **options: Any) -> list["Recording"]:
    """Every recording in a file, folder, archive or manifest. The options are `ReadOptions`."""
    from emgzoo.naming import share_gesture_ids
    from emgzoo.readers.joining import load_all

    return share_gesture_ids(load_all(discover(path, **options)))


def read(path: PathLike, **options: Any) -> "Recording":
    """One recording. One subject's files of one dataset and session are joined end to end.

    The options are the fields of `ReadOptions`, such as `rate=` where the file states none.
    """
    from emgzoo.readers.joining import load_as_one

    return load_as_one(discover(path, **options), path)
