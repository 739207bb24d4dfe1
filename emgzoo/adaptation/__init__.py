"""Finding what changed since a calibration, from frames alone. None of it needs torch."""
