"""A whole decoder as C99, for microcontrollers. docs/inference.md describes it."""
