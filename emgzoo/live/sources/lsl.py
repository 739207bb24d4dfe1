"""A stream of the Lab Streaming Layer, found by its name."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, first_few, import_extra, warn_user
from emgzoo.live.channels import chosen_channels
from emgzoo.live.sources.base import Chunk, Description, Disconnected, Source
from emgzoo.live.sources.gaps import Gaps
from emgzoo.readers.checks import settle_rate
from emgzoo.readers.columns.sheet import known_unit
from emgzoo.readers.options import ReadOptions

# LSL asks its known peers only half a second after it has asked by multicast.
_RESOLVE_SECONDS, _CONNECT_SECONDS = 1.0, 3.0
# An outlet on a computer that has lost its network never says goodbye.
_SILENT_SECONDS = 5.0
_MOST_VALUES = 2**18
_TYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}


def import_lsl() -> Any:
    try:
        return import_extra("pylsl", "live")
    except RuntimeError as error:  # its wheel has no library for this system
        raise EmgzooError("pylsl cannot load liblsl; install that, or set PYLSL_LIB") from error


def lsl_streams(seconds: float = 1.0) -> list[tuple[str, str]]:
    return sorted(
        (
            f"lsl:{info.name()}",
            f"{info.type() or 'untyped'}, {info.channel_count()} channels at "
            f"{info.nominal_srate():g} Hz, on {info.hostname()}",
        )
        for info in import_lsl().resolve_streams(seconds)
    )


def _of_channels(info: Any, key: str) -> list[str]:
    """One field of the description of each channel; nothing unless every channel is described."""
    values, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child_value(key))
        channel = channel.next_sibling()
    return values if len(values) == info.channel_count() and any(values) else []


class LslSource(Source):
    def __init__(self, stream: str, options: ReadOptions) -> None:
        super().__init__(f"lsl:{stream}", options)
        self._stream, self._lsl = stream, import_lsl()
        self._inlet: Any = None
        self._gaps: Gaps | None = None
        self._offset: float | None = None
        self._uid = ""

    def _find(self) -> Any:
        streams = self._lsl.resolve_streams(_RESOLVE_SECONDS)
        named = sorted(
            (s for s in streams if s.name() == self._stream), key=lambda s: s.created_at()
        )
        if not named:
            others = first_few(sorted({stream.name() for stream in streams}))
            raise Disconnected("no stream has that name" + f"; there are {others}" * bool(others))
        if len(named) > 1:
            warn_user(
                f"{self.name}: {len(named)} streams have that name, and the one on "
                f"{named[-1].hostname()} is used; give each a name of its own"
            )
        return named[-1]

    def _describe(self, info: Any) -> Description:
        if info.channel_format() not in _TYPES:
            raise EmgzooError(f"{self.name}: carries text, not signal; see emgzoo live --list")
        count, stated = info.channel_count(), info.nominal_srate()
        labels, units, types = (_of_channels(info, key) for key in ("label", "unit", "type"))
        typed = [i for i, kind in enumerate(types) if kind.casefold() == "emg"]
        chosen = chosen_channels(labels, count, self.options, self.name)
        self._chosen = chosen = chosen or typed or list(range(count))
        own_units = {known_unit(units[i]) for i in chosen} if units else set()
        return Description(
            self.name,
            len(chosen),
            settle_rate(stated, "the stream", self.options, self.name, [])
            if stated
            else self.given_rate(),
            channel_names=tuple(labels[i] for i in chosen) if labels and all(labels) else None,
            unit=own_units.pop() if len(own_units) == 1 else None,
        )

    def open(self) -> Description:
        inlet = self._lsl.StreamInlet(self._find(), recover=False)
        try:
            info = inlet.info(_CONNECT_SECONDS)
            described = self._describe(info)
            inlet.open_stream(_CONNECT_SECONDS)
        except RuntimeError:
            raise Disconnected("the stream does not answer") from None
        shape = max(1, _MOST_VALUES // info.channel_count()), info.channel_count()
        self._buffer = np.zeros(shape, _TYPES[info.channel_format()])
        self._inlet, self._gaps = inlet, self._gaps or Gaps(described.rate)
        self._uid, self._last_heard = info.uid(), time.monotonic()
        self._watched = self._lsl.ContinuousResolver("uid", self._uid, forget_after=_SILENT_SECONDS)
        return described

    def read(self, timeout: float) -> list[Chunk]:
        try:
            first, stamp = self._inlet.pull_sample(timeout)
        except RuntimeError:
            raise Disconnected("the stream has gone") from None
        if first is None:
            if (
                time.monotonic() - self._last_heard > _SILENT_SECONDS
                and not self._watched.results()
            ):
                raise Disconnected("the stream has gone")
            return []
        self._buffer[0], self._last_heard, stamps = first, time.monotonic(), []
        with suppress(RuntimeError):  # if the stream has just gone, the next read says so
            stamps = self._inlet.pull_chunk(0.0, len(self._buffer) - 1, self._buffer[1:])[1]
        with suppress(RuntimeError):  # the first estimate takes a moment
            self._offset = self._inlet.time_correction(0.0)
        samples = self._buffer[: len(stamps) + 1, self._chosen].astype(np.float64)
        assert self._gaps is not None
        return self._gaps.chunks(samples, np.array([stamp, *stamps]), clock_offset=self._offset)

    def close(self) -> None:
        self._inlet = self._watched = None
