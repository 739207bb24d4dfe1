"""The frames of one part of a split, which are made once and kept in the cache."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from emgzoo.data.cache.recordings import CachedRecording
from emgzoo.data.cache.store import digest
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.data.mix import as_envelope, with_random_postures
from emgzoo.data.segments import Segment
from emgzoo.dsp.framer import frame_count
from emgzoo.dsp.front_end import FRAME_SETTINGS, FrontEnd
from emgzoo.recording import Recording
from emgzoo.recording.naming import Naming, conformed
from emgzoo.version import __version__

_OPENING_ROWS = 2048


@dataclass(frozen=True)
class Framing:
    """How recordings become frames. `stride` is the number of frames between windows."""

    front_end: FrontEnd
    naming: Naming
    stride: int
    simulates_envelope: bool
    simulates_angles: bool

    def _with_targets(self, recording: Recording) -> Recording:
        recording = conformed(recording, self.naming)
        return with_random_postures(recording) if self.simulates_angles else recording

    def _as_used(self, segment: Segment) -> Recording:
        recording = self._with_targets(segment.load())
        return as_envelope(recording) if self.simulates_envelope else recording

    def widths(
        self, recordings: Sequence[CachedRecording], wanted: Sequence[str]
    ) -> dict[str, int]:
        """Of the wanted targets. It also tells of a mismatch of names when frames are cached."""
        openings = [self._with_targets(r.load(slice(_OPENING_ROWS))) for r in recordings]
        return target_widths(map(vars, openings), wanted)

    def table(
        self, segments: Sequence[Segment], widths: dict[str, int], cache: Path
    ) -> FrameTable | None:
        """None if the segments are too short for a frame."""
        rows = sum(
            frame_count(s.stop - s.start, self.front_end, s.cached.description["rate"])
            for s in segments
        )
        if not rows:
            return None
        key = digest(
            __version__,
            [segment.identity() for segment in segments],
            [getattr(self.front_end, name) for name in FRAME_SETTINGS],
            widths,
            self.stride,
            asdict(self.naming),
            self.simulates_envelope,
            self.simulates_angles,
        )
        return FrameTable.on_disk(
            cache / f"frames-{key}.h5",
            lambda: map(self._as_used, segments),
            rows,
            self.front_end,
            widths,
            self.stride,
            sorted({segment.cached.path.name for segment in segments}),
        )
