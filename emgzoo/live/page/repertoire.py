"""The movements that a model is prompted with, and the scale on which its angles are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgzoo.dsp.targets import Continuous
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.predictor import Predictor
from emgzoo.live.page.poses import Pose, hand_joints_of, pose_named, pose_of
from emgzoo.postures.table import Postures, PostureSource, load_postures, postures_of
from emgzoo.recording.naming import rest_id
from emgzoo.recording.words import fold

USUAL_GESTURES = ("fist", "open hand", "wrist flexion", "wrist extension", "pinch")
_DEVIATIONS = 2.5  # from the mean to a full excursion, for a model that remembers no angles


@dataclass(frozen=True, eq=False)
class HandScale:
    """From a model's angles to shares of each joint's range, with rest at 0."""

    rest: np.ndarray
    reach: np.ndarray
    moved: list[tuple[str, ...]]

    @classmethod
    def of_postures(cls, postures: Postures) -> "HandScale":
        reach = np.abs(np.concatenate(list(postures.traces.values())) - postures.rest).max(axis=0)
        return cls(postures.rest, np.where(reach > 0, reach, 1), hand_joints_of(postures.joints))

    @classmethod
    def of_model(cls, model: Predictor) -> "HandScale | None":
        if not isinstance(angles := model.fitted_pipeline().targets.get("angles"), Continuous):
            return None
        if postures := postures_of(model.provenance):
            return cls.of_postures(postures)
        rest, reach = np.array(angles.offset), _DEVIATIONS * np.array(angles.spread)
        if (memory := model.memory) is not None:
            rest = np.nanmedian(memory.targets["angles"], axis=0)
            reach = np.nanquantile(np.abs(memory.targets["angles"] - rest), 0.99, axis=0)
        return cls(rest, np.where(reach > 0, reach, 1), hand_joints_of(angles.names))

    def shares(self, angles: np.ndarray) -> np.ndarray:
        return (angles - self.rest) / self.reach

    def pose(self, angles: np.ndarray) -> Pose:
        return pose_of(self.shares(angles), self.moved)


@dataclass(frozen=True, eq=False)
class Repertoire:
    names: dict[int, str]  # without rest
    rest: int = 0
    postures: Postures | None = None  # for a model of angles

    @classmethod
    def of(
        cls,
        model: Predictor,
        postures: PostureSource | None = None,
        gestures: Sequence[str] | None = None,
    ) -> "Repertoire":
        """What is asked for, or else the model's own movements, or else the usual ones."""
        has_angles = "angles" in model.target_names
        for option, is_idle in (("postures", not has_angles), ("gestures", has_angles)):
            if is_idle and (postures if option == "postures" else gestures) is not None:
                warn_user(
                    f"{option} has no effect on a model of {' and '.join(model.target_names)}"
                )
        if has_angles:
            own = postures_of(model.provenance) if postures is None else None
            table = own or load_postures("fingers" if postures is None else postures)
            learnt = model.provenance["postures"]["prompted"] if own else table.names
            return cls({i: table.names[i] for i in learnt}, postures=table)
        if "gesture" not in model.target_names:
            return cls({})
        known = model.fitted_pipeline().gestures if model.is_calibrated else None
        if gestures is None and known is not None:
            rest = rest_id(names := dict(zip(known.ids, known.names, strict=True)))
            return cls({i: name for i, name in names.items() if i != rest}, rest)
        words = [gestures] if isinstance(gestures, str) else list(gestures or USUAL_GESTURES)
        words = [word.strip() for word in words if rest_id({1: word}) != 1]
        if not words or not all(words) or len(set(map(fold, words))) < len(words):
            raise EmgzooError("gestures needs at least one word besides rest, and each only once")
        return cls(dict(enumerate(words, 1)))

    @property
    def words(self) -> dict[int, str] | None:
        """With rest, unless the movements are known only by their ids."""
        is_named = any(name != str(i) for i, name in self.names.items())
        return {self.rest: "rest"} | self.names if is_named else None

    def pose(self, movement: int) -> Pose | None:
        """An average of gloves is a blurred picture, so DB1's movements are drawn by name."""
        by_name = pose_named(self.names[movement])
        if self.postures is None or (by_name and len(self.postures.joints) == 10):
            return by_name
        return HandScale.of_postures(self.postures).pose(self.postures.held(movement)) or by_name
