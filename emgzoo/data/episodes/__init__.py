"""Episodes rehearse calibration: fit on some repetitions of one person, be judged on others."""

from emgzoo.data.episodes.settings import Episodes

__all__ = ["Episodes"]
