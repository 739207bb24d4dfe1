"""`emgzoo live`: from a device, through a model, to whatever it drives."""
