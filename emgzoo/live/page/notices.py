"""The warnings that the page shows. The terminal keeps them all."""

import time

_SECONDS = 60.0
_MOST = 5


class Notices:
    def __init__(self) -> None:
        self._said_at: dict[str, float] = {}

    def add(self, warning: str) -> None:
        self._said_at = dict([*self._said_at.items(), (warning, time.monotonic())][-_MOST:])

    def clear(self) -> None:
        self._said_at = {}

    def recent(self) -> list[str]:
        return [said for said, when in self._said_at.items() if time.monotonic() - when < _SECONDS]
