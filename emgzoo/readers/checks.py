"""Checks that every reader makes, so that they all fail in the same words."""

from collections.abc import Iterator
from contextlib import contextmanager

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.readers.options import ReadOptions
from emgzoo.storage.limits import check_limit, limit

_BYTES_PER_VALUE = 8
# Device exports have time, motion and marker columns beside each EMG channel.
_COLUMNS_PER_CHANNEL = 4


def damaged(source: str, cause: str) -> EmgzooError:
    return EmgzooError(
        f"{source}: the file is truncated or damaged ({cause}); copy or export it again"
    )


@contextmanager
def reporting_damage(source: str) -> Iterator[None]:
    """Wrap a call into another library's parser, which may raise anything on a broken file."""
    try:
        yield
    except EmgzooError:
        raise
    except Exception as error:
        raise damaged(source, " ".join(str(error).split())[:120] or type(error).__name__) from error


def check_values(count: float, source: str) -> None:
    check_limit("recording_bytes", count * _BYTES_PER_VALUE, source)


def check_columns(count: int, source: str) -> None:
    if count > _COLUMNS_PER_CHANNEL * limit("channels"):
        check_limit("channels", count, source)


def warn(source: str, message: str, notes: list[str]) -> None:
    """For what is too important to wait until someone reads the notes."""
    notes.append(message)
    warn_user(f"{source}: {message}")


def settle_rate(
    stated: float, whence: str, options: ReadOptions, source: str, notes: list[str]
) -> float:
    """The rate that a file or its dataset states, unless the user overrules it."""
    if options.rate is None:
        notes.append(f"rate {stated:g} Hz, from {whence}")
        return stated
    if abs(options.rate / stated - 1) > 0.01:
        warn(source, f"rate {options.rate:g} Hz as given, but {whence} says {stated:g} Hz", notes)
    else:
        notes.append(f"rate {options.rate:g} Hz, as given")
    return options.rate
