"""One recording: its finished takes, what is wrong with each, and which are to be learnt."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgzoo.errors import warn_user
from emgzoo.live.page.flaws import flaw_of
from emgzoo.live.page.journal import Journal
from emgzoo.live.sources.base import Description
from emgzoo.readers import read
from emgzoo.recording import Recording


class Take(NamedTuple):
    gesture: int
    repetition: int


class Marks(NamedTuple):
    """In the journal's samples. The prompt is shown from `on` to `off`, with rest around it."""

    start: int
    on: int
    off: int
    stop: int


@dataclass
class Recorded:
    marks: Marks
    is_judged: bool = False
    flaw: str | None = None
    is_used: bool = False


class Takes:
    """Whatever changes here is also written to the journal, so that its file says the same."""

    def __init__(self, journal: Journal, described: Description) -> None:
        self.journal, self.described = journal, described
        self.recorded: dict[Take, Recorded] = {}
        self._judge = ThreadPoolExecutor(1, "emgzoo-takes")  # decoding must not wait for it
        self._is_closed = False

    @property
    def used(self) -> dict[Take, Marks]:
        return {take: each.marks for take, each in self.recorded.items() if each.is_used}

    def begin(self, take: Take, marks: Marks) -> None:
        self.journal.begin_take(take._asdict() | marks._asdict())

    def finish(
        self,
        take: Take,
        marks: Marks,
        samples: np.ndarray,
        lately: np.ndarray,
        is_used: bool | None = None,
    ) -> None:
        """It replaces an earlier try, unless only that is good. By default a good one is used."""
        recorded, earlier = Recorded(marks), self.recorded.get(take)
        self.recorded = self.recorded | {take: recorded}  # another thread may be reading it

        def judge() -> None:
            on, off = marks.on - marks.start, marks.off - marks.start
            recorded.flaw = flaw_of(samples, on, off, lately, self.described)
            if recorded.flaw and earlier and earlier.is_used and not earlier.flaw:
                self.journal.withdraw_take(marks.start)
                self.recorded = self.recorded | {take: earlier}
                warn_user(f"the new take is faulty ({recorded.flaw}), so the earlier one is kept")
                return
            self._set_use(recorded, recorded.flaw is None if is_used is None else is_used)
            recorded.is_judged = True

        self._judge.submit(judge)

    def _set_use(self, recorded: Recorded, is_used: bool) -> None:
        recorded.is_used = is_used
        self.journal.use_take(recorded.marks.start, is_used)

    def use(self, takes: Iterable[Take], is_used: bool) -> None:
        self.settle()
        for take in takes:
            self._set_use(self.recorded[take], is_used)

    def settle(self) -> None:
        """Wait until every finished take has been judged."""
        if not self._is_closed:
            self._judge.submit(bool).result()

    def written(self) -> Path:
        """Wait until the file says all that is known here."""
        self.settle()
        return self.journal.written()

    def read(self) -> Recording:
        return read(self.written())

    def close(self) -> None:
        if not self._is_closed:
            self._judge.shutdown()
            self._is_closed = True
            self.journal.close()
