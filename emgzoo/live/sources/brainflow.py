"""A board that BrainFlow drives, named as in `brainflow:cyton,serial_port=/dev/ttyUSB0`."""

import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError, import_extra, unknown
from emgzoo.live.channels import chosen_channels
from emgzoo.live.sources.base import Chunk, Description, Disconnected, Ended, Source
from emgzoo.live.sources.gaps import Gaps
from emgzoo.readers.checks import settle_rate
from emgzoo.readers.options import ReadOptions

_POLL_SECONDS = 0.002
_SILENT_SECONDS = 3.0  # BrainFlow does not say when a board has gone
_BAD_ARGUMENTS = (13, 14)  # its exit codes for invalid arguments and an unsupported board
_RELAYS = ("playback_file", "streaming")  # these have the layout of their master_board


def _plain(board: str) -> str:
    return board.lower().replace("-", "_").removesuffix("_board")


class BrainFlowSource(Source):
    def __init__(self, address: str, options: ReadOptions) -> None:
        board, *settings = address.split(",")
        super().__init__(f"brainflow:{board}", options)
        self._library = library = import_extra("brainflow.board_shim", "live")
        self._boards = {_plain(b.name): b.value for b in library.BoardIds if b.name != "NO_BOARD"}
        self._id, self._parameters = self._board_id(board), library.BrainFlowInputParams()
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
        self._gaps = Gaps(self._described.rate)
        self._board: Any = None

    def _board_id(self, name: str) -> int:
        by_name = self._boards | {str(number): number for number in self._boards.values()}
        key = name if name in by_name else _plain(name)
        if key not in by_name:
            raise unknown("BrainFlow board", name, self._boards, listed=False)
        return by_name[key]

    def _set(self, key: str, value: str) -> None:
        known = vars(self._parameters)
        if key not in known:
            raise unknown("BrainFlow setting", key, known)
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
        chosen = chosen_channels(None, len(rows), self.options, self.name)
        self._rows = [rows[i] for i in chosen] if chosen else rows
        self._stamps, self._counter = layout["timestamp_channel"], layout.get("package_num_channel")
        is_gforce = "gforce" in layout["name"].lower()  # which gives counts, not microvolts
        return Description(
            self.name,
            len(self._rows),
            settle_rate(layout["sampling_rate"], "BrainFlow", self.options, self.name, []),
            kind="raw",
            unit=None if is_gforce else "uV",
            rings=(8,) if is_gforce and not chosen and len(rows) == 8 else None,
        )

    def open(self) -> Description:
        self._board = self._library.BoardShim(self._id, self._parameters)
        try:
            self._board.prepare_session()
            self._board.start_stream()
        except self._library.BrainFlowError as error:
            self.close()
            if error.exit_code in _BAD_ARGUMENTS:
                raise EmgzooError(
                    f"{self.name}: BrainFlow refuses its settings ({error}); add those that its "
                    "manual lists for this board, such as ,serial_port=/dev/ttyUSB0"
                ) from None
            raise Disconnected(f"BrainFlow cannot reach the board: {error}") from None
        self._gaps.forget_counter()
        self._last_heard = time.monotonic()
        return self._described

    def read(self, timeout: float) -> list[Chunk]:
        deadline = time.monotonic() + timeout
        try:
            while not self._board.get_board_data_count():
                if time.monotonic() - self._last_heard > _SILENT_SECONDS:
                    raise Ended if self._plays_file else Disconnected("the board has gone silent")
                if time.monotonic() > deadline:
                    return []
                time.sleep(_POLL_SECONDS)
            table = self._board.get_board_data()
        except self._library.BrainFlowError as error:
            raise Disconnected(f"BrainFlow has lost the board: {error}") from None
        self._last_heard = time.monotonic()
        counter = None if self._counter is None else table[self._counter]
        return self._gaps.chunks(table[self._rows].T, table[self._stamps], counter)

    def close(self) -> None:
        if self._board is not None:
            with suppress(self._library.BrainFlowError):
                self._board.release_session()
            self._board = None
