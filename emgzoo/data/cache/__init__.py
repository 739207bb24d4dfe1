"""The HDF5 cache of recordings and frames."""
