"""Score a model, its calibration curve and its later sessions, beside classical baselines."""
