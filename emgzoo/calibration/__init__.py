"""Fit a model to one person with `finetune`, and to their later sessions with `adapt`."""
