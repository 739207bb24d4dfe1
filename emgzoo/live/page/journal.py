"""Writes the signal and the prompts to disk as they come, from a thread of its own."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.live.sources.base import Description
from emgzoo.readers.containers import emglive
from emgzoo.storage.versions import PROMPTED


class Journal:
    def __init__(self, path: Path, described: Description, stated: dict[str, Any]) -> None:
        """`stated` is the part of the header that a device does not know."""
        self.path, self.samples = path, 0
        self._file = path.open("xb")
        self._writer = ThreadPoolExecutor(1, "emgzoo-journal")
        self._failure: str | None = None
        header = PROMPTED.header() | {"emg_unit": described.unit}
        for name in ("channels", "rate", "kind", "channel_names", "rings", "grid"):
            header[name] = getattr(described, name)
        content = json.dumps(header | stated).encode()
        self._writer.submit(
            self._write, emglive.SIGNATURE + emglive.record(emglive.HEADER, content)
        )

    def _write(self, content: bytes, durably: bool = False) -> None:
        if self._failure is not None:
            return
        try:
            self._file.write(content)
            self._file.flush()
            if durably:
                os.fsync(self._file.fileno())
        except OSError as error:
            self._failure = f"{self.path}: cannot be written ({error.strerror}); free some space"
            warn_user(self._failure)

    def add_samples(self, samples: np.ndarray) -> None:
        self.samples += len(samples)
        content = samples.astype("<f4").tobytes()
        self._writer.submit(self._write, emglive.record(emglive.SAMPLES, content))

    def _note(self, kind: bytes, plain: object) -> None:
        content = emglive.record(kind, json.dumps(plain).encode())
        self._writer.submit(self._write, content, durably=True)

    def begin_take(self, take: dict[str, int]) -> None:
        self._note(emglive.TAKE, take)

    def use_take(self, start: int, is_used: bool) -> None:
        self._note(emglive.USE, {"start": start, "is_used": is_used})

    def withdraw_take(self, start: int) -> None:
        self._note(emglive.USE, {"start": start, "is_used": False, "is_withdrawn": True})

    def name_gestures(self, names: dict[int, str] | None) -> None:
        self._note(emglive.NAMES, names)

    def void_take(self) -> None:
        self._writer.submit(self._write, emglive.record(emglive.VOID, b""))

    def written(self) -> Path:
        """Waits until all that was added is in the file."""
        self._writer.submit(self._write, b"", durably=True).result()
        if self._failure is not None:
            raise EmgzooError(f"{self._failure}, and start a new recording")
        return self.path

    def close(self) -> None:
        self._writer.submit(self._file.close)
        self._writer.shutdown()
