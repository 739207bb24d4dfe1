"""Joint angles from the positions of a hand's landmarks, in MediaPipe's order."""

import numpy as np

FINGERS = ("thumb", "index", "middle", "ring", "little")
LANDMARKS = (
    "wrist",
    *(f"thumb_{joint}" for joint in ("cmc", "mcp", "ip", "tip")),
    *(f"{finger}_{joint}" for finger in FINGERS[1:] for joint in ("mcp", "pip", "dip", "tip")),
)
_KNUCKLE_WEIGHT = 0.1  # a knuckle also spreads, so it says less than a hinge about the axis


def _unit(vectors: np.ndarray) -> np.ndarray:
    """NaN for those of no length, as trackers write zeros for a hand that they do not see."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 1e-12, lengths, np.nan)


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one * other).sum(axis=-1)


def _palm_axes(points: np.ndarray) -> np.ndarray:
    """(frames, 3 axes, 3)"""
    index, little = (
        points[:, LANDMARKS.index(f"{f}_mcp")] - points[:, 0] for f in ("index", "little")
    )
    along, normal = _unit(index + little), _unit(np.cross(index, little))
    return np.stack([along, np.cross(normal, along), normal], axis=1)


def _knuckle_flexion(bones: np.ndarray, palm: np.ndarray) -> np.ndarray:
    """About the axis that the finger bends round, so that spreading is none and lifting negative.

    The finger's own bending shows the axis, whichever hand it is and however the image is mirrored.
    """
    local = np.einsum("fij,fbj->fbi", palm, bones)
    turns = np.nansum(np.cross(local[:, :-1], local[:, 1:]), axis=0)
    axis = _unit(np.array([_KNUCKLE_WEIGHT, 1, 1]) @ turns)
    metacarpal, proximal = local[:, 0], local[:, 1]
    cosine = _dot(metacarpal, proximal) - _dot(metacarpal, axis) * _dot(proximal, axis)
    return np.arctan2(_dot(np.cross(metacarpal, proximal), axis), cosine)


def joint_angles(points: np.ndarray) -> dict[str, np.ndarray]:
    """Flexion in degrees, 0 when straight, of each joint whose landmarks are known.

    `points` is (frames, 21, 3), with NaN for those that are not.
    """
    palm, angles = _palm_axes(points), {}
    for number, finger in enumerate(FINGERS):
        chain = [0, *range(4 * number + 1, 4 * number + 5)]
        bones = _unit(np.diff(points[:, chain], axis=1))  # (frames, 4, 3)
        before, after = bones[:, :-1], bones[:, 1:]
        bends = np.arctan2(np.linalg.norm(np.cross(before, after), axis=-1), _dot(before, after))
        if finger != "thumb" and np.isfinite(signed := _knuckle_flexion(bones, palm)).any():
            bends[:, 0] = signed
        angles.update({LANDMARKS[chain[i + 1]]: np.degrees(bends[:, i]) for i in range(3)})
    return {joint: values for joint, values in angles.items() if np.isfinite(values).any()}
