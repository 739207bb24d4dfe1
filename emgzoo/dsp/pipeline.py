"""A front end fitted to some equipment and targets: all of a model but its network."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from emgzoo.dsp.channels import Realignment, Repair
from emgzoo.dsp.front_end import LIMIT_SETTINGS, FrontEnd
from emgzoo.dsp.limits import Limits, Ranges
from emgzoo.dsp.scaling import Scaler
from emgzoo.dsp.sizes import Efforts, Sizes
from emgzoo.dsp.smoothing import Run, as_it_is
from emgzoo.dsp.targets import Classes, Target, target_from_plain
from emgzoo.errors import EmgzooError
from emgzoo.recording.arrays import CONTINUOUS_TARGETS, DESCRIBED_BY, TARGETS
from emgzoo.recording.naming import Naming
from emgzoo.recording.prediction import Legend
from emgzoo.storage.limits import check_limit

_PARTS: dict[str, Any] = {"repair": Repair, "realignment": Realignment, "efforts": Efforts}
_PARTS |= {"sizes": Sizes, "ranges": Ranges}  # which a pipeline may lack
_RATE_TOLERANCE = 0.02
_IMPOSSIBLE = 1e8  # times the mean level, which leaves room for an offset and for another unit


@dataclass(frozen=True)
class Equipment:
    """The signal that a model was fitted on."""

    channels: int
    rate: float
    kind: str
    unit: str | None = None
    channel_names: list[str] | None = None
    grid: list[int] | None = None
    rings: list[int] | None = None

    def joins_with(self, other: "Equipment", front_end: FrontEnd) -> bool:
        """Whether frames of the two can train one model."""
        same_unit = None in (self.unit, other.unit) or self.unit == other.unit
        same_signal = (self.channels, self.kind) == (other.channels, other.kind)
        return same_signal and same_unit and self.suits_rate(other.rate, front_end)

    def suits_rate(self, rate: float, front_end: FrontEnd) -> bool:
        return not front_end.rate_bound or abs(rate / self.rate - 1) <= _RATE_TOLERANCE

    def __str__(self) -> str:
        unit = f" in {self.unit}" if self.unit else ""
        return f"{self.channels} {self.kind} channels at {self.rate:g} Hz{unit}"


@dataclass(frozen=True, eq=False)
class Pipeline:
    front_end: FrontEnd
    equipment: Equipment
    scaler: Scaler
    targets: dict[str, Target]
    repair: Repair | None = None
    realignment: Realignment | None = None
    efforts: Efforts | None = None
    sizes: Sizes | None = None
    ranges: Ranges | None = None  # of the `driven` target

    @property
    def driven(self) -> str | None:
        """The target that limits act on: the angles, or else the force."""
        return next((name for name in CONTINUOUS_TARGETS if name in self.targets), None)

    @property
    def servo_names(self) -> list[str]:
        return self.targets[self.driven].names if self.driven and self.front_end.servo else []

    def limits(self, run: Run = as_it_is) -> Limits | None:
        """None if nothing is limited. Settings that don't suit the target are refused."""
        if not self.driven or not any(getattr(self.front_end, name) for name in LIMIT_SETTINGS):
            return None
        return Limits(self.front_end, self.targets[self.driven].names, self.ranges, run)

    @property
    def widths(self) -> dict[str, int]:
        """The columns of each target, as a FrameTable takes them: 0 for labels."""
        return {n: 0 if isinstance(t, Classes) else len(t) for n, t in self.targets.items()}

    @property
    def gestures(self) -> Classes | None:
        gestures = self.targets.get("gesture")
        return gestures if isinstance(gestures, Classes) else None

    def with_gesture_names(self, names: Mapping[int, str]) -> "Pipeline":
        """For the gestures that have none yet."""
        if not (gestures := self.gestures):
            return self
        names = {**names, **(self.naming.gesture_names or {})}
        named = Classes(gestures.ids, [names.get(label, str(label)) for label in gestures.ids])
        return replace(self, targets=self.targets | {"gesture": named})

    @property
    def mean_level(self) -> float:
        return float(self.scaler.reference @ self.front_end.level_weights)

    def usual_efforts(self, gestures: Classes) -> Efforts:
        return Efforts.usual(gestures, self.equipment.channels, self.mean_level)

    @property
    def usual_sizes(self) -> Sizes | None:
        """None if a fixed scale has taken the place of the mean level."""
        if self.sizes is None and self.front_end.mu_law_scale is None:
            return Sizes.around(self.mean_level)
        return self.sizes

    @property
    def largest_possible(self) -> float:
        """A sample beyond this is taken as missing."""
        return _IMPOSSIBLE * self.mean_level

    @property
    def channels_off(self) -> np.ndarray:
        """1 for each channel that is always filled in from the others."""
        return np.zeros(self.equipment.channels) if self.repair is None else self.repair.off

    def realigned(self, frames: np.ndarray, missing: np.ndarray | None = None) -> np.ndarray:
        """Today's frames as calibration would have seen them. `missing` marks lost channels."""
        if self.repair is not None:
            failed = self.repair.failed(frames, self.front_end)
            failed = failed if missing is None else failed | missing
            frames = self.repair.filled(frames, failed) if np.count_nonzero(failed) else frames
        elif missing is not None and missing.any():  # with no fitted repair, the others' mean
            missing = missing & ~missing.all(axis=1, keepdims=True)
            others = (frames * ~missing[:, :, None]).sum(axis=1, keepdims=True)
            others /= np.maximum((~missing).sum(axis=1), 1)[:, None, None]
            frames = np.where(missing[:, :, None], others, frames)
        if self.realignment is not None:
            frames = self.realignment(frames, self.front_end)
        return self.sizes.quietened(frames, self.front_end) if self.sizes else frames

    @property
    def window_shape(self) -> tuple[int, int, int]:
        return self.front_end.frames, self.equipment.channels, self.front_end.values_per_channel

    @property
    def naming(self) -> Naming:
        """Names that were only numbered for want of real ones are left out."""
        names, unit = self.equipment.channel_names, self.equipment.unit
        return replace(self.legend.naming, channel_names=names, emg_unit=unit)

    @property
    def legend(self) -> Legend:
        """The names and units that a Prediction carries."""
        described: dict[str, Any] = {}
        for name, target in self.targets.items():
            if not isinstance(target, Classes):
                names, unit, _ = DESCRIBED_BY[name]
                described |= {names: tuple(target.names), unit: target.unit}
            elif name == "gesture":
                described["gesture_names"] = dict(zip(target.ids, target.names, strict=True))
                described["strength_names"] = tuple(target.names[p] for p in target.singles)
            else:
                described["force_levels"] = tuple(target.ids)
        return Legend(**described, look_ahead=self.front_end.look_ahead)

    def __str__(self) -> str:
        words = {"angles": "angle", "force": "force", "gesture": "gesture", "force_level": "level"}
        counts = [f"{len(t)} {words[name]}{'s' * (len(t) > 1)}" for name, t in self.targets.items()]
        return f"{' and '.join(counts) or 'no targets'} from {self.equipment}"

    def check_width(self, shape: tuple[int, ...], source: str) -> None:
        channels = self.equipment.channels
        if shape[1] == channels:
            return
        if shape[0] == channels:
            raise EmgzooError(
                f"{source}: emg has shape {shape}, which looks transposed; "
                f"give (samples, {channels}), for example emg.T"
            )
        raise EmgzooError(
            f"{source}: emg has {shape[1]} channels but the model takes {channels}; choose "
            "those channels, or move the model to this equipment with finetune"
        )

    def check_kind(self, kind: str | None, source: str) -> None:
        if kind not in (None, self.equipment.kind):
            raise EmgzooError(
                f"{source}: the signal is {kind} but the model takes {self.equipment.kind} EMG; "
                "move the model to this equipment with finetune, or state the kind if it is wrong"
            )

    def check_rate(self, rate: float, source: str) -> None:
        fitted = self.equipment.rate
        if not self.equipment.suits_rate(rate, self.front_end):
            raise EmgzooError(
                f"{source}: the signal is at {rate:g} Hz, but this model's features depend on the "
                f"rate and were fitted at {fitted:g} Hz; resample it, or finetune on it"
            )

    def to_plain(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in _PARTS}
        return {
            "front_end": self.front_end.to_settings(),
            "equipment": asdict(self.equipment),
            "scaler": self.scaler.to_plain(),
            "targets": {name: asdict(target) for name, target in self.targets.items()},
            **{name: part and part.to_plain() for name, part in parts.items()},
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Pipeline":
        pipeline = cls(
            FrontEnd.from_settings(plain["front_end"]),
            Equipment(**plain["equipment"]),
            Scaler.from_plain(plain["scaler"]),
            {name: target_from_plain(target) for name, target in plain["targets"].items()},
            **{name: kind.from_plain(plain[name]) for name, kind in _PARTS.items() if plain[name]},
        )
        check_limit("channels", pipeline.equipment.channels, "the model's front end")
        scaler, shape = pipeline.scaler, pipeline.window_shape[1:]
        if not scaler.offset.shape == scaler.spread.shape == shape:
            raise ValueError("its scaler does not match its channels")
        try:
            probe = np.ones((1, *shape), np.float32)
            fits = pipeline.realigned(probe, np.arange(shape[0])[None] == 0).shape == probe.shape
        except (ValueError, IndexError):
            fits = False
        if not fits:
            raise ValueError("its repair or realignment does not match its channels")
        if pipeline.sizes and any(size.ndim for size in vars(pipeline.sizes).values()):
            raise ValueError("its sizes are not single numbers")
        if not set(pipeline.targets) <= set(TARGETS):
            raise ValueError("its targets are unknown")
        if pipeline.ranges and pipeline.driven:
            shapes = {array.shape for array in vars(pipeline.ranges).values()}
            if shapes != {(len(pipeline.targets[pipeline.driven]),)}:
                raise ValueError("its ranges do not match its targets")
        if (efforts := pipeline.efforts) and (gestures := pipeline.gestures):
            usual = pipeline.usual_efforts(gestures)
            if (efforts.rest.shape, efforts.patterns.shape) != (shape[:1], usual.patterns.shape):
                raise ValueError("its efforts do not match its gestures")
        return pipeline
