"""What the drawn hand does for a movement's name, and for a model's angles.

A pose maps parts of the hand to numbers: 0 is relaxed, 1 is fully bent, and -1 fully straightened.
"""

import re
from collections.abc import Sequence

import numpy as np

from emgzoo.recording.words import fold

Pose = dict[str, float]

_FINGERS = ("index", "middle", "ring", "little")
_JOINTS = {"thumb": ("thumb_mcp", "thumb_ip")} | {f: (f"{f}_mcp", f"{f}_pip") for f in _FINGERS}
_HAND_JOINTS = [joint for pair in _JOINTS.values() for joint in pair]


def _bent(amount: float, *digits: str) -> Pose:
    return {joint: amount for digit in digits for joint in _JOINTS[digit]}


_FIST = _bent(1.15, *_FINGERS) | _bent(0.7, "thumb") | {"thumb_across": 0.7}
_PINCH = _bent(0.45, "index") | _bent(0.25, "thumb") | {"thumb_across": 0.8}
# The first pattern that a name matches gives its pose.
_BY_NAME: dict[str, Pose] = {
    **{f"{digit}.*flex": _bent(1, digit) for digit in _JOINTS},
    **{f"{digit}.*exten": _bent(-1, digit) for digit in _JOINTS},
    "thumb.*adduct": {"thumb_spread": -1, "thumb_ip": -0.6},
    "thumb.*abduct": {"thumb_spread": 1},
    "thumbs? up": _bent(1.15, *_FINGERS) | _bent(-1, "thumb") | {"thumb_spread": 1},
    "chuck|tripod": _PINCH | _bent(0.5, "middle"),
    "pinch": _PINCH | _bent(-0.4, "middle", "ring", "little"),
    "point": _FIST | _bent(-0.8, "index"),
    "fist|close|grasp|power|grip": _FIST,
    "open|spread": _bent(-0.8, *_JOINTS) | {"spread": 1, "thumb_spread": 1},
    "flex|wave in": {"wrist_bend": 1},
    "exten|wave out": {"wrist_bend": -1},
    "radial": {"wrist_tilt": 1},
    "ulnar": {"wrist_tilt": -1},
    "pronat": {"wrist_turn": 1},
    "supinat": {"wrist_turn": -1},
}


def pose_named(name: str) -> Pose | None:
    words = re.sub("[_-]", " ", fold(name)).replace("pinky", "little")
    return next((pose for pattern, pose in _BY_NAME.items() if re.search(pattern, words)), None)


def hand_joints_of(joints: Sequence[str]) -> list[tuple[str, ...]]:
    """For each of a model's joints, those of the hand that it moves: by name, or else by count."""

    def moved(joint: str) -> tuple[str, ...]:
        name = fold(joint).replace("pinky", "little")
        pair = next((pair for digit, pair in _JOINTS.items() if digit in name), ())
        if re.search("dip|abd|spread", name):
            return ()
        return pair[:1] if "mcp" in name else pair[1:] if "ip" in name else pair

    named = [moved(joint) for joint in joints]
    if any(named):
        return named
    by_count: dict[int, list[tuple[str, ...]]] = {5: list(_JOINTS.values())}
    by_count[10] = [(joint,) for joint in _HAND_JOINTS]
    return by_count.get(len(joints), named)


def pose_of(shares: np.ndarray, moved: list[tuple[str, ...]]) -> Pose:
    pairs = zip(moved, np.clip(shares, -1.2, 1.2).round(3).tolist(), strict=True)
    return {joint: share for joints, share in pairs for joint in joints}
