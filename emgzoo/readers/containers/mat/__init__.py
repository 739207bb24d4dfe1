"""MATLAB files of version 5 to 7.3."""
