"""The loop that reads a source, decodes it and passes the rows on. Only a pipe waits for a sink."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError, printable, warn_user
from emgzoo.inference.predictor import Predictor
from emgzoo.live.channels import with_options
from emgzoo.live.decoding import BROKEN, ENDED, MISTIMED, OK, STALLED, WAITING, Decoding, Update
from emgzoo.live.sinks.base import SinkThread
from emgzoo.live.sources.base import Chunk, Description, Disconnected, Ended, Source
from emgzoo.postures.table import PostureSource

_NOTICE_SECONDS = 60.0
_MOST_NOTICES = 5
_READ_SECONDS, _RETRY_SECONDS = 0.02, 0.25
_STALLS_IN_A_ROW = 6
_MOSTLY_SILENT = 0.7
_log = logging.getLogger("emgzoo")


class Notices:
    """The warnings that the page shows. The terminal keeps them all."""

    def __init__(self) -> None:
        self._said_at: dict[str, float] = {}

    def add(self, warning: str) -> None:
        self._said_at = dict([*self._said_at.items(), (warning, time.monotonic())][-_MOST_NOTICES:])

    def clear(self) -> None:
        self._said_at = {}

    def recent(self) -> list[str]:
        since = time.monotonic() - _NOTICE_SECONDS
        return [said for said, when in self._said_at.items() if when > since]


@dataclass(frozen=True, eq=False)
class Settings:
    """What a run was started with, beyond its model, source and sinks."""

    out: Path
    engine: str | None
    adapt: bool
    postures: PostureSource | None
    gestures: Sequence[str] | None
    source_flags: list[str]  # that name the same source on another day
    who: dict[str, str]  # the subject and the session, as far as they were given


def source_flags(source: object, options: dict[str, Any]) -> list[str]:
    flags = ["--source", str(source)]
    for name, value in options.items():
        if name == "session":
            continue
        several = isinstance(value, list | tuple)
        flags += [f"--{name.replace('_', '-')}", *map(str, value if several else [value])]
    return flags


class Listener:
    """Hears of everything from the relay's own thread, so each call must be brief."""

    def on_connected(self, described: Description) -> None:
        """Called once. This is when a model can be given to `use`."""

    def on_chunk(self, chunk: Chunk) -> None:
        """Called after the sinks have been given its rows."""

    def on_update(self, update: Update) -> None:
        """Rows, or a stall, or the end."""

    def on_finished(self) -> None:
        """Called last, once the sinks have had every row."""


class Relay:
    def __init__(self, source: Source, senders: list[SinkThread], stall_after: float) -> None:
        self.source, self.senders, self.stall_after = source, senders, stall_after
        self.listener = Listener()
        self.described: Description | None = None
        self.decoding: Decoding | None = None
        self.status, self.reason, self.samples = WAITING, "", 0
        self.stopping = threading.Event()
        self._decoding_in_use: Decoding | None = None
        self._silences: list[tuple[float, float]] = []  # when the latest ended, and their lengths
        self._has_advised = self._is_broken = False

    @property
    def stated_status(self) -> str:
        """`status` is of the source alone, since a model may be why its signal seems broken."""
        return BROKEN if self.status == OK and self._is_broken else self.status

    def use(self, model: Predictor, engine: str | None, adapt: bool) -> None:
        """Prepare a model in the caller's thread. The relay takes it up at its next chunk."""
        assert self.described is not None
        self.decoding = Decoding(model, self.described, engine, adapt)

    def _publish(self, update: Update) -> None:
        for sender in self.senders:
            while self.source.can_wait and sender.is_full and not self.stopping.wait(_READ_SECONDS):
                pass
            sender.post(update)
        self.listener.on_update(update)

    def _set_status(self, status: str, reason: str = "") -> None:
        before, is_news = self.status, (status, reason) != (self.status, self.reason)
        self.status, self.reason = status, reason
        if status != before and status in (MISTIMED, STALLED, ENDED):
            self._publish(Update(status))
        if is_news and status not in (MISTIMED, ENDED):  # the source warns of its rate
            what = {WAITING: "Waiting for", OK: "Receiving", STALLED: "No signal from"}[status]
            detail = self.described if status == OK else reason
            _log.info(printable(f"{what} {self.source.name}{f': {detail}' * bool(detail)}."))

    def _lose(self, reason: str) -> None:
        self._set_status(WAITING if self.status == WAITING else STALLED, reason)

    def _connect(self) -> None:
        described = with_options(self.source.open(), self.source.options)
        if self.described is None:
            self.described = described
            self.listener.on_connected(described)
        elif described != self.described:
            self.source.close()
            raise Disconnected(
                f"it has come back with {described}, or under other names, and not as it was; "
                "set it as it was, or start again"
            )

    def _pass_on(self, chunk: Chunk) -> None:
        if (decoding := self.decoding) is not self._decoding_in_use and decoding is not None:
            decoding.start_at(self.samples)
            for sender in self.senders:
                sender.post(decoding.model)
        self._decoding_in_use = decoding
        self.samples += chunk.lost + len(chunk.samples)
        for update in decoding.push(chunk) if decoding else ():
            if self.status != OK:
                break
            if update.status == BROKEN and not self._is_broken:
                _log.info(printable(f"The signal from {self.source.name} is broken: holding."))
            self._is_broken = update.status == BROKEN
            self._publish(update)
        self.listener.on_chunk(chunk)

    def _advise_on_packets(self, silence: float) -> None:
        """A device whose packets are further apart than a stall seems to stall after each."""
        if silence > self.stall_after:
            self._silences = [*self._silences[-_STALLS_IN_A_ROW:], (time.monotonic(), silence)]
        if len(self._silences) < _STALLS_IN_A_ROW or self._has_advised:
            return
        times, lengths = zip(*self._silences, strict=True)
        if sum(lengths[1:]) > _MOSTLY_SILENT * (times[-1] - times[0]):
            self._has_advised = True
            warn_user(
                f"{self.source.name}: its packets come up to {max(lengths[1:]):.2g} s apart, and "
                f"each wait counts as a stall; give --stall-after {1.5 * max(lengths[1:]):.2g}"
            )

    def _listen(self) -> None:
        last_heard = time.monotonic()
        while not self.stopping.is_set():
            chunks = self.source.read(_READ_SECONDS)
            usable = [chunk for chunk in chunks if chunk.has_signal]
            if usable:
                self._advise_on_packets(time.monotonic() - last_heard)
                last_heard = time.monotonic()
                # A pipe that may take any time is no device, and has its lines for a clock.
                is_timed = not (self.source.can_wait and self.stall_after == math.inf)
                fault = self.source.rate_fault if is_timed else None
                self._set_status(MISTIMED if fault else OK, fault or "")
            elif time.monotonic() - last_heard > self.stall_after:
                reason = "" if self.status == MISTIMED else self.reason
                self._lose("its samples hold no numbers" if chunks else reason)
            for chunk in chunks:
                self._pass_on(chunk)

    def run(self) -> None:
        """Until the source ends or `stopping` is set. Raises what trying again cannot mend."""
        try:
            while not self.stopping.is_set():
                is_open = False
                try:
                    self._connect()
                    is_open = True
                    self._listen()
                except (Disconnected, EmgzooError) as reason:
                    # A source that is refused only as it comes back has worked, and may again.
                    if isinstance(reason, EmgzooError) and (is_open or self.status == WAITING):
                        raise
                    self._lose(str(reason))
                    if is_open:
                        self.source.close()
                    self.stopping.wait(_RETRY_SECONDS)
        except Ended:
            pass
        finally:
            self._set_status(ENDED)
            self.source.close()
