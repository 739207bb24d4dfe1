"""A recording, played in real time."""

from emgzoo.live.sources.base import Chunk, Description, Ended, Pace, Source
from emgzoo.readers.options import ReadOptions
from emgzoo.recording import Recording


class Playback(Source):
    def __init__(self, recording: Recording, options: ReadOptions) -> None:
        super().__init__(recording.source, options)
        self._recording, self._pace, self._played = recording, Pace(recording.rate), 0

    def open(self) -> Description:
        r = self._recording
        return Description(
            self.name, r.channels, r.rate, r.kind, r.channel_names, r.emg_unit, r.rings, r.grid
        )

    def read(self, timeout: float) -> list[Chunk]:
        if self._played >= len(self._recording):
            raise Ended
        start, self._played = self._played, self._played + self._pace.due(timeout)
        return [Chunk(self._recording.emg[start : self._played])] * (self._played > start)
