"""Checks that every reader makes, so that they all fail in the same words."""

import logging
import math
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import filterfalse
from logging.handlers import BufferingHandler

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.readers.options import ReadOptions
from emgzoo.storage.limits import check_limit, limit

_BYTES_PER_VALUE = 8
# Device exports have time, motion and marker columns beside each EMG channel.
_COLUMNS_PER_CHANNEL = 4
_LONGEST_QUOTE = 120
# What libraries say of parts that we don't read, of what they skip, and of what they make up.
# The rest of their warnings concern montages, filters, styles and names.
_UNREAD = re.compile("footer|journal|drawing|uncalibrated|channel infos", re.IGNORECASE)
_LOSS = re.compile("prematurely|truncat|incomplete|scanning forward|omitted|dropped", re.IGNORECASE)
_DAMAGE = re.compile(
    "corrupt|not be read|unreadable|invalid tag|inconsistent|duplicate variable|for synchroni",
    re.IGNORECASE,
)
NOTABLE_SHARE = 0.05
LOWEST_RATES = {"raw": 40.0, "envelope": 5.0}
_HIGHEST_RATE = 200_000.0  # above any sound card's


def damaged(source: str, cause: str) -> EmgzooError:
    return EmgzooError(
        f"{source}: the file is truncated or damaged ({cause}); copy or export it again"
    )


def renamed(source: str, dataset: str, example: str, container: str) -> EmgzooError:
    cause = f"{dataset} keeps its labels in names such as {example}"
    return EmgzooError(f"{source}: {cause}; restore the name, or give --format {container}")


def undecided(source: str, found: str, readings: Mapping[str, str]) -> EmgzooError:
    """The refusal of a file that can be read in several ways: the flags for each, and its sense."""
    choices = ", or ".join(f"{flags} {sense}" for flags, sense in readings.items())
    names = dict.fromkeys(re.findall(r"--([\w-]+)", " ".join(readings)))
    keywords = ", ".join(f"{name.replace('-', '_')}=" for name in names)
    return EmgzooError(f"{source}: {found}; give {choices} ({keywords} in Python)")


@contextmanager
def reporting_damage(source: str) -> Iterator[None]:
    """Wrap a call into another library's parser, which may raise anything on a broken file."""
    try:
        yield
    except EmgzooError:
        raise
    except MemoryError:
        raise EmgzooError(f"{source}: does not fit in this computer's memory; split it") from None
    except Exception as error:
        raise damaged(source, _one_line(error) or type(error).__name__) from error


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:_LONGEST_QUOTE]


@contextmanager
def parsing(source: str, notes: list[str], library: str) -> Iterator[None]:
    """`reporting_damage`, for a library that also warns or logs, and then carries on."""
    logger, logged = logging.getLogger(library), BufferingHandler(sys.maxsize)
    logged.setLevel(logging.WARNING)
    kept = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [logged], False
    try:
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            reporting_damage(source),
        ):
            yield
    finally:
        logger.handlers, logger.propagate = kept
    messages = [str(each.message) for each in caught] + [r.getMessage() for r in logged.buffer]
    for message in dict.fromkeys(map(_one_line, filterfalse(_UNREAD.search, messages))):
        if _LOSS.search(message):
            warn(source, f"part of it is left out ({library}: {message})", notes)
        elif _DAMAGE.search(message):
            raise damaged(source, f"{library}: {message}")


def check_values(count: float, source: str) -> None:
    check_limit("recording_bytes", count * _BYTES_PER_VALUE, source)


def are_too_many_columns(count: int) -> bool:
    return count > _COLUMNS_PER_CHANNEL * limit("channels")


def check_channels(count: int, source: str, rows: float = math.inf) -> None:
    """Past the limit, fewer rows than columns are the likelier cause."""
    if count > limit("channels") >= rows:
        raise EmgzooError(
            f"{source}: has {rows} rows of {count:,} values, so it is transposed or too short; "
            "save it with a row for each sample and a column for each channel"
        )
    check_limit("channels", count, source)


def check_columns(count: int, source: str, rows: float = math.inf) -> None:
    if are_too_many_columns(count):
        check_channels(count, source, rows)


def warn(source: str, message: str, notes: list[str]) -> None:
    """For a reading that is right, but lacks something. One that may be wrong is refused."""
    notes.append(message)
    warn_user(f"{source}: {message}")


def report_loss(source: str, message: str, share: float, notes: list[str]) -> None:
    """Whatever is left out or made up is noted. If it is much of the file, it is warned of."""
    if share > NOTABLE_SHARE:
        warn(source, f"{message} ({share:.0%} of the recording)", notes)
    else:
        notes.append(message)


def check_plausible(rate: float, kind: str, source: str) -> None:
    if not LOWEST_RATES[kind] <= rate <= _HIGHEST_RATE:
        is_envelope = LOWEST_RATES["envelope"] <= rate <= _HIGHEST_RATE
        readings = {"--kind envelope": "if it is one"} if is_envelope else {}
        readings |= {f"--rate {rate:g}": "if that is true", "--time none": "and the true --rate"}
        raise undecided(source, f"{rate:g} Hz is implausible for {kind} EMG", readings)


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
