"""A stream of the Lab Streaming Layer, found by its name and perhaps its type."""

import time
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, first_few, import_extra
from emgzoo.live.channels import described_channels
from emgzoo.live.sources.base import Chunk, Description, Disconnected
from emgzoo.live.sources.device import Device
from emgzoo.readers.checks import settle_rate
from emgzoo.readers.columns.evidence import stream_columns
from emgzoo.readers.columns.roles import has_word, role_by_name
from emgzoo.readers.options import ReadOptions

_TYPE = ",type="
_FIELDS = ("label", "name", "unit", "type")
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


def lsl_streams() -> list[tuple[str, str]]:
    streams = import_lsl().resolve_streams(_RESOLVE_SECONDS)
    names = Counter(info.name() for info in streams)
    return sorted(
        (
            f"lsl:{info.name()}" + (f"{_TYPE}{info.type()}" if names[info.name()] > 1 else ""),
            f"{info.type() or 'untyped'}, {info.channel_count()} channels at "
            f"{info.nominal_srate():g} Hz, on {info.hostname()}",
        )
        for info in streams
    )


def _described_channels(info: Any) -> list[dict[str, str]]:
    """The fields of each channel; nothing unless every channel is described."""
    described, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        described.append({key: channel.child_value(key) for key in _FIELDS})
        channel = channel.next_sibling()
    return described if len(described) == info.channel_count() else []


def _likeness_to_emg(info: Any) -> tuple[bool, bool]:
    role = role_by_name(info.type(), None)
    may_be = role is None or has_word(info.type(), "eeg")
    return role == "emg", may_be and info.channel_format() in _TYPES


class LslSource(Device):
    def __init__(self, address: str, options: ReadOptions, worn: Pipeline | None) -> None:
        super().__init__(f"lsl:{address}", options, worn)
        self._address, self._lsl = address, import_lsl()
        self._inlet: Any = None
        self._offset: float | None = None
        self._uid = ""

    def _find(self) -> Any:
        """Of those with the name, the likeliest by its type, and then the newest."""
        streams = self._lsl.resolve_streams(_RESOLVE_SECONDS)
        named = [s for s in streams if self._address in (s.name(), f"{s.name()}{_TYPE}{s.type()}")]
        if not named:
            others = first_few(sorted({stream.name() for stream in streams}))
            raise Disconnected("no stream has that name" + f"; there are {others}" * bool(others))
        best = max(named, key=lambda stream: (_likeness_to_emg(stream), stream.created_at()))
        alike = [s for s in named if _likeness_to_emg(s) == _likeness_to_emg(best)]
        # Those with one id are one device that has been restarted. Another may be another arm.
        if len(devices := {(s.hostname(), s.source_id() or s.uid()) for s in alike}) > 1:
            raise EmgzooError(
                f"{self.name}: {len(devices)} streams have that name; add {_TYPE}TYPE if their "
                "types differ, or give each a name of its own"
            )
        return best

    def _describe(self, info: Any) -> Description:
        if info.channel_format() not in _TYPES:
            raise EmgzooError(f"{self.name}: carries text, not signal; see emgzoo live --list")
        no_samples, stated = np.zeros((0, info.channel_count())), info.nominal_srate()
        columns = stream_columns(info.name(), info.type(), _described_channels(info), no_samples)
        rate = settle_rate(stated, "the stream", self.options, self.name, []) if stated else None
        self._chosen, described = described_channels(
            columns, rate or self.given_rate(), self.name, self.options, self.worn
        )
        return described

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
        self._inlet, self._offset = inlet, None
        self.connected(described.rate)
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
            return self.overdue()
        self._buffer[0], self._last_heard, stamps = first, time.monotonic(), []
        with suppress(RuntimeError):  # if the stream has just gone, the next read says so
            stamps = self._inlet.pull_chunk(0.0, len(self._buffer) - 1, self._buffer[1:])[1]
        with suppress(RuntimeError):  # the first estimate takes a moment
            self._offset = self._inlet.time_correction(0.0)
        samples = self._buffer[: len(stamps) + 1, self._chosen].astype(np.float64)
        return self.received(samples, np.array([stamp, *stamps]), clock_offset=self._offset)

    def close(self) -> None:
        self._inlet = self._watched = None
