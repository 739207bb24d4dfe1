"""A board that BrainFlow drives, named as in `brainflow:cyton,serial_port=/dev/ttyUSB0`."""

import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, import_extra, unknown
from emgzoo.live.channels import described_channels
from emgzoo.live.sources.base import Chunk, Description, Disconnected, Ended
from emgzoo.live.sources.device import Device
from emgzoo.readers.checks import settle_rate
from emgzoo.readers.columns.sheet import Column
from emgzoo.readers.options import ReadOptions

_POLL_SECONDS = 0.002
_SILENT_SECONDS = 3.0  # BrainFlow does not say when a board has gone
_KNIGHT_SECONDS = 1.0
# By a word in the board's name.
_UNITS = {"gforce": None, "antneuro": "V", "knight": "uV", "": "uV"}
_UNSUPPORTED = 14
_BAD_ARGUMENTS = (13, _UNSUPPORTED)  # its exit codes
_RELAYS = ("playback_file", "streaming")  # these have the layout of their master_board


def _plain(board: str) -> str:
    return board.lower().replace("-", "_").removesuffix("_board")


class BrainFlowSource(Device):
    def __init__(self, address: str, options: ReadOptions, worn: Pipeline | None) -> None:
        board, *settings = address.split(",")
        super().__init__(f"brainflow:{board}", options, worn)
        self._library = library = import_extra("brainflow.board_shim", "live")
        self._boards = {_plain(b.name): b.value for b in library.BoardIds if b.name != "NO_BOARD"}
        self._id, self._parameters = self._board_id(board), library.BrainFlowInputParams()
        self._commands: list[str] = []
        for setting in settings:
            self._set(*setting.partition("=")[::2])
        is_relay = self._id in map(self._boards.get, _RELAYS)
        self._plays_file = self._id == self._boards[_RELAYS[0]]
        self._layout = self._parameters.master_board if is_relay else self._id
        if self._layout not in self._boards.values():
            raise EmgzooError(
                f"{self.name}: needs the board that it relays; add ,master_board=NAME"
            )
        if self._plays_file and not Path(self._parameters.file).is_file():
            raise EmgzooError(f"{self.name}: has no file to play; add ,file=PATH with one")
        if sys.version_info < (3, 12):  # where BrainFlow finds its own libraries with this
            with warnings.catch_warnings(action="ignore"):
                import_extra("pkg_resources", "live")
        library.BoardShim.disable_board_logger()
        self._described = self._describe(library.BoardShim.get_board_descr(self._layout))
        self._board: Any = None

    def _board_id(self, name: str) -> int:
        by_name = self._boards | {str(number): number for number in self._boards.values()}
        key = name if name in by_name else _plain(name)
        if key not in by_name:
            raise unknown("BrainFlow board", name, self._boards, listed=False)
        return by_name[key]

    def _set(self, key: str, value: str) -> None:
        known = vars(self._parameters)
        if key == "config":
            self._commands.append(value)
            return
        if key not in known:
            raise unknown("BrainFlow setting", key, [*known, "config"])
        try:
            known[key] = self._board_id(value) if key == "master_board" else type(known[key])(value)
        except ValueError as error:
            raise EmgzooError(f"{self.name}: {key} cannot be '{value}' ({error})") from None

    def _describe(self, layout: dict[str, Any]) -> Description:
        rows = (
            layout.get("emg_channels") or layout.get("exg_channels") or layout.get("eeg_channels")
        )
        if not rows:
            raise EmgzooError(f"{self.name}: this board has no EMG channels; choose another")
        self._stamps, self._counter = layout["timestamp_channel"], layout.get("package_num_channel")
        self._make = make = next((m for m in _UNITS if m in layout["name"].lower()), "")
        columns = [Column("", np.zeros(0), unit=_UNITS[make], named=False) for _ in rows]
        rate = settle_rate(layout["sampling_rate"], "BrainFlow", self.options, self.name, [])
        chosen, described = described_channels(columns, rate, self.name, self.options, self.worn)
        self._rows = [rows[position] for position in chosen]
        is_armband = make == "gforce" and self.options.emg is None and len(rows) == 8
        return replace(described, kind="raw", rings=(8,) if is_armband else None)

    def _configure(self, pause: float) -> None:
        for command in self._commands:
            try:
                answer = self._board.config_board(command)
            except UnicodeDecodeError:  # its answer had samples in it
                answer = ""
            except self._library.BrainFlowError as error:
                if error.exit_code not in _BAD_ARGUMENTS:
                    raise
                answer = f"Failure: {error}"
            if answer.startswith("Failure"):
                self.close()
                raise EmgzooError(
                    f"{self.name}: refuses config={command} ({answer[:80]}); see the board's manual"
                )
            time.sleep(pause)

    def _start(self) -> None:
        """BrainFlow resets a board as it connects, so the commands are sent every time."""
        self._board.prepare_session()
        if self._make != "knight" or not self._commands:
            self._configure(0)
            self._board.start_stream()
            return
        # A Knight listens only once it streams, and drops commands that come fast.
        self._board.start_stream()
        time.sleep(2 * _KNIGHT_SECONDS)
        self._configure(_KNIGHT_SECONDS)
        self._board.get_board_data()

    def open(self) -> Description:
        self._board = self._library.BoardShim(self._id, self._parameters)
        try:
            self._start()
        except self._library.BrainFlowError as error:
            self.close()
            if self._make == "gforce" and error.exit_code == _UNSUPPORTED:
                raise EmgzooError(
                    f"{self.name}: BrainFlow drives a gForce only on Windows; publish it from "
                    "there as an LSL stream, or use a driver that prints its samples"
                ) from None
            if error.exit_code in _BAD_ARGUMENTS:
                raise EmgzooError(
                    f"{self.name}: BrainFlow refuses its settings ({error}); add those that its "
                    "manual lists for this board, such as ,serial_port=/dev/ttyUSB0"
                ) from None
            raise Disconnected(f"BrainFlow cannot reach the board: {error}") from None
        self.connected(self._described.rate)
        self._last_heard = time.monotonic()
        return self._described

    def read(self, timeout: float) -> list[Chunk]:
        deadline = time.monotonic() + timeout
        try:
            while not self._board.get_board_data_count():
                if time.monotonic() - self._last_heard > _SILENT_SECONDS:
                    raise Ended if self._plays_file else Disconnected("the board has gone silent")
                if time.monotonic() > deadline:
                    return self.overdue()
                time.sleep(_POLL_SECONDS)
            table = self._board.get_board_data()
        except self._library.BrainFlowError as error:
            raise Disconnected(f"BrainFlow has lost the board: {error}") from None
        self._last_heard = time.monotonic()
        counter = None if self._counter is None else table[self._counter]
        return self.received(table[self._rows].T, table[self._stamps], counter)

    def close(self) -> None:
        if self._board is not None:
            with suppress(self._library.BrainFlowError):
                self._board.release_session()
            self._board = None
