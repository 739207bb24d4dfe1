"""The released paths of two commands that are in `publishing/`."""
