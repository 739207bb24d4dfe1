"""Whether signal arrives as it is made. A backlog is old signal, which saw none of the prompts."""

from collections import deque
from typing import NamedTuple

_JITTER_SECONDS = 0.2  # beyond the longest silence that is no stall


class _Proof(NamedTuple):
    seconds: float
    most_haste: float  # signal that comes this much too fast is a backlog that drains slowly


_AT_FIRST = _Proof(1.0, 0.12)
_AFTER_A_PAUSE = _Proof(3.0, 0.05)


class _Arrival(NamedTuple):
    time: float
    waited: float  # how far the clock was ahead of the signal just before it
    lag: float  # and just after it


class Punctuality:
    """Only changes of the lag count, since a source may go on after a pause without a backlog."""

    def __init__(self, stall_after: float) -> None:
        self._tolerance = stall_after + _JITTER_SECONDS
        self._arrivals: deque[_Arrival] = deque()
        self._seconds = 0.0
        self._proof = _AT_FIRST
        self.is_on_time = False

    def hear(self, seconds: float, now: float) -> None:
        """That many seconds of signal have just arrived, or are known to be lost."""
        arrivals, waited = self._arrivals, now - self._seconds
        self._seconds += seconds
        arrivals.append(_Arrival(now, waited, now - self._seconds))
        while len(arrivals) > 2 and arrivals[1].time <= now - self._proof.seconds:
            arrivals.popleft()
        swing = max(each.waited for each in arrivals) - min(each.lag for each in arrivals)
        if swing > self._tolerance:
            self.is_on_time, self._proof = False, _AFTER_A_PAUSE
        elif not self.is_on_time and now - arrivals[0].time >= self._proof.seconds:
            self.is_on_time = not self._is_catching_up()
            self._proof = _AT_FIRST if self.is_on_time else self._proof

    def _is_catching_up(self) -> bool:
        first, last = self._arrivals[0].time, self._arrivals[-1].time
        middle = (first + last) / 2
        earlier = min(each.lag for each in self._arrivals if each.time <= middle)
        later = min(each.lag for each in self._arrivals if each.time > middle)
        return earlier - later > self._proof.most_haste * (middle - first)
