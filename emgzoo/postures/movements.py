"""The movements that emgzoo knows by name. Prompts, targets and nominal tables all come from here.

A pose maps parts of the hand to shares of their range. 0 is relaxed, and 1 is as far as the part
goes in the direction of its name; for a finger's joint, 1 is bent and -1 is lifted. The shares are
nominal: they are written down to picture each movement, and were not measured on any hand.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from emgzoo.recording.words import fold

Pose = dict[str, float]

FINGERS = ("index", "middle", "ring", "little")
DIGIT_JOINTS = {"thumb": ("thumb_mcp", "thumb_ip")}
DIGIT_JOINTS |= {finger: (f"{finger}_mcp", f"{finger}_pip") for finger in FINGERS}
BENDING_JOINTS = tuple(joint for pair in DIGIT_JOINTS.values() for joint in pair)
PARTS = (
    *BENDING_JOINTS,
    "thumb_abduction",
    "thumb_rotation",
    "finger_spread",
    "wrist_flexion",
    "wrist_radial_deviation",
    "wrist_pronation",
)


@dataclass(frozen=True, eq=False)
class Movement:
    name: str
    instruction: str
    pose: Pose
    synonyms: tuple[str, ...] = ()


def _bent(share: float, *digits: str) -> Pose:
    return {joint: share for digit in digits for joint in DIGIT_JOINTS[digit]}


def _of_one_finger(finger: str) -> list[Movement]:
    def synonyms(noun: str, *verbs: str) -> tuple[str, ...]:
        names = (finger, f"{finger} finger")
        return (f"{finger} finger {noun}", *(f"{verb} {name}" for verb in verbs for name in names))

    return [
        Movement(
            f"{finger} flexion",
            f"Bend your {finger} finger towards your palm",
            _bent(1, finger),
            synonyms("flexion", "bend", "flex"),
        ),
        Movement(
            f"{finger} extension",
            f"Lift your {finger} finger",
            _bent(-1, finger),
            synonyms("extension", "lift", "extend"),
        ),
    ]


_CURLED = _bent(1, *FINGERS)
_FIST = _CURLED | _bent(0.6, "thumb") | {"thumb_abduction": 0.4, "thumb_rotation": 0.25}
_PINCH = _bent(0.6, "index") | {"thumb_abduction": 0.5, "thumb_rotation": 0.35}

# The first twelve are in the order of Ninapro DB1's first exercise.
OF_SINGLE_DIGITS = (
    *(movement for finger in FINGERS for movement in _of_one_finger(finger)),
    Movement(
        "thumb adduction",
        "Press your straight thumb against the side of your hand",
        {"thumb_abduction": -1},
    ),
    Movement(
        "thumb abduction",
        "Move your thumb forwards, away from your palm, as if to hold a bottle",
        {"thumb_abduction": 1},
    ),
    Movement(
        "thumb extension",
        "Stretch your thumb out to the side, level with your palm",
        _bent(-1, "thumb"),
        ("extend thumb",),
    ),
    Movement(
        "thumb flexion",
        "Bend both joints of your thumb",
        _bent(1, "thumb"),
        ("bend thumb", "flex thumb"),
    ),
    Movement(
        "thumb opposition",
        "Swing your straight thumb across your palm, towards your little finger",
        {"thumb_rotation": 1},
        ("thumb rotation",),
    ),
)
OF_WRIST_AND_GRASPS = (
    Movement(
        "wrist flexion",
        "Bend your wrist towards the side of your palm",
        {"wrist_flexion": 1},
        ("flexion", "flex wrist", "wave in"),
    ),
    Movement(
        "wrist extension",
        "Bend your wrist back",
        {"wrist_flexion": -1},
        ("extension", "extend wrist", "wave out"),
    ),
    Movement(
        "radial deviation",
        "Tilt your hand towards your thumb",
        {"wrist_radial_deviation": 1},
        ("wrist radial deviation",),
    ),
    Movement(
        "ulnar deviation",
        "Tilt your hand towards your little finger",
        {"wrist_radial_deviation": -1},
        ("wrist ulnar deviation",),
    ),
    Movement(
        "pronation",
        "From a handshake, turn your palm down",
        {"wrist_pronation": 1},
        ("wrist pronation", "forearm pronation", "palm down"),
    ),
    Movement(
        "supination",
        "From a handshake, turn your palm up",
        {"wrist_pronation": -1},
        ("wrist supination", "forearm supination", "palm up"),
    ),
    Movement(
        "fist",
        "Close your hand into a fist",
        _FIST,
        (
            *("close", "close hand", "closed hand", "hand close", "hand closed", "close fist"),
            *("closed fist", "grasp", "grip", "power grasp", "power grip"),
        ),
    ),
    Movement(
        "open hand",
        "Straighten and spread all your fingers",
        _bent(-0.5, *FINGERS) | _bent(-1, "thumb") | {"finger_spread": 1},
        ("open", "hand open", "spread", "spread fingers", "fingers spread", "finger spread"),
    ),
    Movement(
        "pinch",
        "Press the tips of your thumb and index finger together",
        _PINCH | _bent(-0.2, "middle", "ring", "little"),
        ("pinch grip", "fine pinch", "tip pinch", "index pinch"),
    ),
    Movement(
        "tripod grip",
        "Press your thumb against the tips of your index and middle fingers",
        _PINCH | _bent(0.6, "middle"),
        ("tripod", "tripod grasp", "tripod pinch", "chuck", "chuck grip"),
    ),
    Movement(
        "point",
        "Point with your index finger, and close the others",
        _FIST | _bent(-0.5, "index"),
        ("pointing", "index point", "point index"),
    ),
    Movement(
        "thumbs up",
        "Close your fingers, and stretch your thumb out",
        _CURLED | _bent(-1, "thumb"),
        ("thumb up",),
    ),
)
_OTHERS = (
    Movement("finger flexion", "Curl your four fingers", _CURLED, ("fingers flexion",)),
    Movement(
        "finger extension",
        "Lift your four fingers, and keep your wrist straight",
        _bent(-1, *FINGERS),
        ("fingers extension",),
    ),
)
_BY_PHRASE = {
    phrase: movement
    for movement in (*OF_SINGLE_DIGITS, *OF_WRIST_AND_GRASPS, *_OTHERS)
    for phrase in (movement.name, *movement.synonyms)
}


def plain_words(name: str) -> str:
    return fold(re.sub("[_-]", " ", name)).replace("pinky", "little")


def parts_of(poses: Iterable[Pose]) -> list[str]:
    moved = {part for pose in poses for part in pose}
    return [part for part in PARTS if part in moved]


def movement_named(name: str) -> Movement | None:
    """Only a whole phrase counts, since "release grip" is no grip. "a+b" is both at once."""
    found = [_BY_PHRASE.get(plain_words(phrase)) for phrase in name.split("+")]
    motions = [motion for motion in found if motion]
    pose = {part: share for motion in motions for part, share in motion.pose.items()}
    moves_a_part_twice = len(pose) < sum(len(motion.pose) for motion in motions)
    if len(motions) < len(found) or moves_a_part_twice:
        return None
    first, *others = (motion.instruction for motion in motions)
    return Movement(name, ", and ".join([first, *map(str.lower, others)]), pose)
