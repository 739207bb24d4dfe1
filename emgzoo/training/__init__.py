"""Run a recipe on any launcher, and resume it."""
