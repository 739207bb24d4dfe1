"""Results as tables, statistics, a verdict and a page."""
