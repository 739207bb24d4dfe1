"""Lines of numbers from standard input or a serial port."""

import os
import queue
import sys
import threading
import time
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.live.sources.base import Chunk, Description, Disconnected, Ended, Source
from emgzoo.live.sources.line_parser import LineParser
from emgzoo.readers.options import ReadOptions

_READ_BYTES = 2**14
_OPENING_SECONDS = 0.5
_USUAL_BAUD = 115200
_GAP_SECONDS = 0.25


class _Lines(Source):
    def __init__(self, name: str, options: ReadOptions) -> None:
        super().__init__(name, options)
        self._parser = LineParser(name, self.given_rate(), options)
        self._early: list[np.ndarray] = []

    def _samples(self, timeout: float) -> np.ndarray:
        raise NotImplementedError

    def open(self) -> Description:
        """Only the first sample tells how many channels there are."""
        deadline = time.monotonic() + _OPENING_SECONDS
        while self._parser.described is None:
            if time.monotonic() > deadline:
                raise Disconnected("no line of numbers has arrived")
            self._early = [self._samples(0.05)]
        return self._parser.described

    def read(self, timeout: float) -> list[Chunk]:
        samples = self._early.pop() if self._early else self._samples(timeout)
        return [Chunk(samples)] if len(samples) else []


class StandardInput(_Lines):
    """A pipe loses nothing, so its lines alone are the clock."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__("standard input", options)
        self._arrived: queue.Queue[bytes] = queue.Queue(4)
        self._has_ended = False
        # A pipe cannot be read with a timeout on every system, but a queue can.
        threading.Thread(target=self._pump, args=(sys.stdin.fileno(),), daemon=True).start()

    def _pump(self, descriptor: int) -> None:
        try:
            while arrived := os.read(descriptor, _READ_BYTES):
                self._arrived.put(arrived)
        finally:
            self._arrived.put(b"")

    def _samples(self, timeout: float) -> np.ndarray:
        if self._has_ended:
            raise Ended
        try:
            arrived = self._arrived.get(timeout=timeout)
        except queue.Empty:
            return self._parser.feed(b"")
        self._has_ended = not arrived
        return self._parser.feed(arrived) if arrived else self._parser.finish()


class SerialPort(_Lines):
    """A device samples on while it cannot be heard, so a silence counts as lost samples."""

    def __init__(self, address: str, options: ReadOptions) -> None:
        self._port_name, _, baud = address.partition("@")
        if not self._port_name or not (baud or "1").isdecimal() or not int(baud or 1):
            raise EmgzooError(
                f"serial:{address} is not understood; give serial:PORT or serial:PORT@BAUD"
            )
        super().__init__(f"serial:{self._port_name}", options)
        self._serial, self._baud = import_extra("serial", "live"), int(baud or _USUAL_BAUD)
        self._port: Any = None
        self._last_heard: float | None = None

    def open(self) -> Description:
        if self._port is None:
            try:
                self._port = self._serial.Serial(self._port_name, self._baud, timeout=0.02)
            except (OSError, ValueError) as error:
                reason = os.strerror(number) if (number := getattr(error, "errno", 0)) else error
                raise Disconnected(f"the port cannot be opened: {reason}") from None
            self._parser.resume_anywhere()
        return super().open()

    def _samples(self, timeout: float) -> np.ndarray:
        try:
            arrived = self._port.read(1)
            return self._parser.feed(arrived + self._port.read(self._port.in_waiting))
        except OSError:
            self.close()
            raise Disconnected("the port has gone") from None

    def read(self, timeout: float) -> list[Chunk]:
        if not (chunks := super().read(timeout)):
            return []
        samples, rate, now = chunks[0].samples, self.given_rate(), time.monotonic()
        unheard = now - (self._last_heard or now) - len(samples) / rate
        self._last_heard = now
        return [Chunk(samples, round(unheard * rate) if unheard > _GAP_SECONDS else 0)]

    def close(self) -> None:
        if self._port is not None:
            self._port, port = None, self._port
            port.close()


def serial_ports() -> list[tuple[str, str]]:
    ports = import_extra("serial.tools.list_ports", "live").comports()
    return [(f"serial:{port.device}", port.description) for port in sorted(ports)]
