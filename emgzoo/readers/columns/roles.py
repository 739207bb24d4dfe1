"""What a column is, judged by its name and unit, or by how its values behave."""

import re
from functools import lru_cache

import numpy as np

from emgzoo.readers.columns.sheet import Column, words_of
from emgzoo.readers.options import SECONDS_PER
from emgzoo.recording.naming import VOLTS_PER

_FINGER = "thumb|index|middle|ring|little|pinky|pinkie"
_EMG = r"(s|i|hd|hds|raw)?emgs?(ch|chan|channel|data|raw|signal)?|exg"
_MOTION = (
    r"(acc|accel|acceleration|accelerometer|gyr|gyro|gyroscope|mag|magn|magnetometer)[xyz]?"
    r"|[agm][xyz]|q[wxyz]|quat[wxyz]?|quaternion|imu|orientation|euler|roll|pitch|yaw|axis"
)
# The first rule with a word in the name decides.
_RULES = (
    ("other", f"{_MOTION}|battery|quality|rssi"),
    ("end", "end|stop|endtime|stoptime"),
    ("duration", "duration"),
    (
        "time",
        "times?|timestamps?|datetime|unix|unixtime|posix|stamps?|clock|elapsed|millis|micros|seconds|secs?"
        "|onset|start|starttime|begin|zeit|zeitstempel|tiempo|temps|tempo|tijd",
    ),
    ("force_level", "forcelevel|level|intensity"),
    ("repetition", "reps?|(re)?repetitions?|trials?"),
    ("gesture", "gestures?|labels?|class|classes|(re)?stimulus|movement|pose|posture|grasp"),
    ("other", "markers?|events?|triggers?|trig|sync|status|annotations?"),
    ("emg", _EMG),
    ("force", "forces?|torque|loadcell|dynamometer"),
    ("angles", "angles?|mcp|pip|dip|cmc|glove|joints?|gonio|goniometer"),
    (
        "other",
        "(sample|frame|packet)(s|count|counter|id|idx|index|no|num|number)?"
        "|idx|counter|count|row|seq|sequence|id|unnamed|subject"
        "|participant|session|exercise|date|activity|task|state|phase|condition|action|motion|target|cue"
        "|comments?|notes?|ecg|ekg|eeg|eog|ppg|eda|gsr|resp|temp|temperature|digital|aux"
        "|analog|switch|button|fsr|rate|fs|epoch|position|velocity",
    ),
)
_WHOLE_NAMES = {
    **dict.fromkeys(("t", "ts", "s", "ms", "us"), "time"),
    **dict.fromkeys(("index", "n", "no", "nr", "#"), "other"),
}
_UNIT_ROLES = {
    **dict.fromkeys(SECONDS_PER, "time"),
    **dict.fromkeys(("degrees", "radians"), "angles"),
    **dict.fromkeys(("N", "Nm", "kg", "lbf"), "force"),
    **dict.fromkeys(("g", "m/s²", "deg/s", "rad/s", "uT", "Hz"), "other"),
}
_CHANNEL = re.compile(r"(ch|chan|channel|c|e|el|electrode|sensor|kanal|canal)[ _.-]?\d+", re.I)
_FEWEST_ROWS = 8


def is_motion(name: str) -> bool:
    return has_word(name, _MOTION)


def role_of_unit(unit: str | None, key: str) -> str | None:
    """Whose unit a header states under a key such as `Units` or `Force units`."""
    return role_by_name(key, None) or ("emg" if unit in VOLTS_PER else role_by_unit(unit))


def is_numbered_channel(name: str) -> bool:
    return _CHANNEL.fullmatch(name) is not None


@lru_cache(maxsize=4096)  # the files of a folder have the same headings
def has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(name))


def is_finger(name: str) -> bool:
    return (
        re.fullmatch(rf"((left|right) )?({_FINGER})( finger)?", " ".join(words_of(name)))
        is not None
    )


def role_by_unit(unit: str | None) -> str | None:
    """A voltage says little, and is left to the choice of the EMG."""
    return _UNIT_ROLES.get(unit or "")


def role_by_name(name: str, unit: str | None) -> str | None:
    if has_word(name, _EMG) and unit in VOLTS_PER and not has_word(name, _MOTION):
        return "emg"
    if is_finger(name) and unit is not None:
        return role_by_unit(unit)
    role = next((role for role, pattern in _RULES if has_word(name, pattern)), None)
    if role is None and unit not in VOLTS_PER:
        role = _WHOLE_NAMES.get(name.casefold())
    if role_by_unit(unit) == "other" or role is None:
        return role_by_unit(unit)
    # A voltage is never a time or a label, whatever else its name says.
    return None if unit in VOLTS_PER and role not in ("emg", "force", "angles", "other") else role


def is_counter(values: np.ndarray) -> bool:
    """Counts up by one, perhaps wrapping round or skipping now and then."""
    return len(values) >= 3 and bool(np.mean(np.diff(values) == 1) > 0.8)


def is_clock(values: np.ndarray) -> bool:
    """Rises all through the recording, bar a restart or a little jitter."""
    steps = np.diff(values[np.isfinite(values)].astype(np.float64))
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    often = rises > len(steps) / 50 or (rises > 0 and values[0] > 9e8)
    return bool(len(steps) >= _FEWEST_ROWS and often and falls <= rises / 200 and rises >= 2)


def change_share(values: np.ndarray) -> float:
    return float(np.mean(values[1:] != values[:-1])) if len(values) > 1 else 0.0


def is_label_like(column: Column) -> bool:
    """Whole numbers that stay the same for long stretches, without a quiet channel's flicker."""
    values = column.values[np.isfinite(column.values)]
    if len(values) == 0 or (values % 1 != 0).any() or change_share(values) >= 0.1:
        return False
    runs = np.diff(np.flatnonzero(np.diff(values)))
    return bool(np.count_nonzero(runs < 3) <= len(runs) / 10)
