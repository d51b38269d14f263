"""The kernels that work on one target."""
