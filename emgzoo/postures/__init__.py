"""Angles without a glove: a table of postures is laid over the prompts that a person followed."""
