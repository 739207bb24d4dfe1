"""The exports of devices and their software, one in each file. They are known by their header."""
