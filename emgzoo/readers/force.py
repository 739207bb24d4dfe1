"""Putting measured force on a common scale."""

import numpy as np
from numpy.typing import ArrayLike

from emgzoo.errors import EmgzooError


def _positive(values: ArrayLike, what: str) -> np.ndarray:
    array = np.asarray(values, dtype=np.float64)
    if not (np.isfinite(array) & (array > 0)).all():
        raise EmgzooError(f"the {what} is {array.tolist()}; give a positive number for each sensor")
    return array


def torque_to_force(torque: ArrayLike, lever_arm: ArrayLike) -> np.ndarray:
    """Turn a torque into the force at the load.

    Args:
        torque: In newton-metres.
        lever_arm: The distance in metres from the axis to the load.

    Returns:
        The force in newtons.

    Example:
        >>> from emgzoo.readers.force import torque_to_force
        >>> torque_to_force([1.0, 2.0], lever_arm=0.25)
        array([4., 8.])
    """
    return np.asarray(torque) / _positive(lever_arm, "lever arm")


def scale_by_mvc(
    force: ArrayLike, maximum: ArrayLike, negative_maximum: ArrayLike | None = None
) -> np.ndarray:
    """Express force as a signed fraction of the maximum voluntary contraction (MVC).

    Args:
        force: (samples, sensors).
        maximum: One for each sensor, or one for all.
        negative_maximum: The size of the maximum in the negative direction, where that differs.

    Returns:
        An array of the same shape as `force`.

    Example:
        >>> from emgzoo.readers.force import scale_by_mvc
        >>> scale_by_mvc([20.0, -5.0], maximum=40, negative_maximum=20)
        array([ 0.5 , -0.25])
    """
    what = "maximum voluntary contraction"
    upward = _positive(maximum, what)
    downward = upward if negative_maximum is None else _positive(negative_maximum, what)
    signed = np.asarray(force)
    return signed / np.where(signed < 0, downward, upward)
