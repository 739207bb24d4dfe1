"""Where live signal comes from. `choosing.py` turns a name such as `lsl:EMG` into one."""
