"""Where predictions go. `choosing.py` turns a name such as `osc:9000` into one."""
