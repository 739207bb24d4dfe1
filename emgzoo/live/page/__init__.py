"""The page that leads a person from the signal to a saved model, and what stands behind it."""
