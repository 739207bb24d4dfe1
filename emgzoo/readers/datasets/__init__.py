"""Public datasets, one in each file. They are known by how their files are named."""
