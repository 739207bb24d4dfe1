"""The course of the prompts. It runs on the signal's clock, so a stall cannot shift a label."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from emgzoo.live.page.journal import Journal
from emgzoo.live.sources.base import Chunk

_LEAD_SHARE = 0.6  # of a rest, which comes before its prompt; the remainder follows it
_READY_SECONDS = 1.0  # added to the first countdown
_LONGEST_GAP_SECONDS = 0.25


class Take(NamedTuple):
    gesture: int
    repetition: int


def takes_of(movements: list[int], repetitions: int) -> list[Take]:
    """Later repetitions are shuffled, or a model could tell a movement by the one before it."""
    random = np.random.default_rng(0)
    orders = [movements, *(random.permutation(movements).tolist() for _ in range(repetitions - 1))]
    return [Take(gesture, n) for n, order in enumerate(orders, 1) for gesture in order]


class Prompter:
    def __init__(
        self, journal: Journal, rate: float, takes: list[Take], hold: float, rest: float
    ) -> None:
        self.journal, self.takes = journal, takes
        self.done: set[Take] = set()
        self._rate, self._hold, self._rest = rate, hold, rest
        self._waiting = deque(takes)
        self._marks: dict[str, int] | None = None  # of the take under way, in the journal's samples
        self._is_first = True

    @property
    def is_running(self) -> bool:
        return bool(self._waiting)

    @property
    def asked(self) -> int | None:
        """The gesture that the person should be making now."""
        marks = self._marks
        is_on = marks and marks["on"] <= self.journal.samples < marks["off"]
        return self._waiting[0].gesture if is_on else None

    def ask_again(self, takes: list[Take]) -> None:
        """They come next. If one of them is under way, it starts over."""
        self.interrupt()
        self._waiting = deque(dict.fromkeys([*takes, *self._waiting]))

    def stop(self) -> None:
        self.interrupt()
        self._waiting.clear()

    def interrupt(self) -> None:
        if self._marks is not None:
            self.journal.void_take()
        self._marks, self._is_first = None, True

    def _begin(self) -> dict[str, int]:
        lead = _LEAD_SHARE * self._rest + _READY_SECONDS * self._is_first
        seconds = np.cumsum([0, lead, self._hold, (1 - _LEAD_SHARE) * self._rest])
        samples = (self.journal.samples + np.rint(seconds * self._rate).astype(int)).tolist()
        marks = dict(zip(("start", "on", "off", "stop"), samples, strict=True))
        self.journal.begin_take(self._waiting[0]._asdict() | marks)
        self._is_first = False
        return marks

    def advance(self, chunk: Chunk) -> None:
        samples = chunk.samples
        if chunk.lost > _LONGEST_GAP_SECONDS * self._rate:
            self.interrupt()
        elif chunk.lost and self._marks:
            samples = np.vstack([np.full((chunk.lost, samples.shape[1]), np.nan), samples])
        while len(samples) and self._waiting:
            self._marks = marks = self._marks or self._begin()
            own, samples = np.split(samples, [marks["stop"] - self.journal.samples])
            self.journal.add_samples(own)
            if self.journal.samples == marks["stop"]:
                self.done.add(self._waiting.popleft())
                self._marks = None
        self._is_first |= not self._waiting

    def now(self) -> dict[str, Any] | None:
        """What the page shows of the take under way."""
        if not self._waiting:
            return None
        take, marks, at = self._waiting[0], self._marks, self.journal.samples
        phases = (("ready", "start", "on"), ("go", "on", "off"), ("relax", "off", "stop"))
        shown = take._asdict() | {"phase": "ready", "seconds": None, "share": 0}
        for phase, first, last in phases:
            if marks and marks[first] <= at < marks[last]:
                share = (at - marks[first]) / (marks[last] - marks[first])
                shown |= {
                    "phase": phase,
                    "seconds": (marks[last] - at) / self._rate,
                    "share": share,
                }
        return shown
