"""A source that samples by a clock of its own, and so can lose samples or miss its stated rate."""

import time

import numpy as np

from emgzoo.errors import warn_user
from emgzoo.live.sources.arrival_rate import ArrivalRate
from emgzoo.live.sources.base import Chunk, Source
from emgzoo.live.sources.gaps import Gaps
from emgzoo.readers.checks import NOTABLE_SHARE

_FEWEST_COUNTED = 1000


class Device(Source):
    _gaps: Gaps | None = None
    _has_warned_of_losses = False

    def connected(self, rate: float) -> None:
        if self._gaps is None:
            self._gaps, self._arrivals = Gaps(rate), ArrivalRate(self.name, rate)
        self._gaps.connect()

    def overdue(self) -> list[Chunk]:
        """For a read in which nothing has arrived."""
        return self._gaps.overdue(time.monotonic()) if self._gaps else []

    def received(
        self,
        samples: np.ndarray,
        stamps: np.ndarray,
        counter: np.ndarray | None = None,
        clock_offset: float | None = None,
    ) -> list[Chunk]:
        gaps, now = self._gaps, time.monotonic()
        assert gaps is not None
        chunks = gaps.chunks(samples, stamps, now, counter, clock_offset)
        self._arrivals.hear(now, gaps.counted)
        self.rate_fault = self._arrivals.fault
        share = gaps.skipped / max(gaps.counted, _FEWEST_COUNTED)
        if share > NOTABLE_SHARE and not self._has_warned_of_losses:
            self._has_warned_of_losses = True
            warn_user(
                f"{self.name}: has lost {gaps.skipped} of {gaps.counted} samples; check its link"
            )
        return chunks
