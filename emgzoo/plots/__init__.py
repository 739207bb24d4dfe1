"""Matplotlib figures. They need no display, and names in them stay plain text."""
