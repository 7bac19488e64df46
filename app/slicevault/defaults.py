"""Defaults that the command line needs before it has imported anything else."""

DEFAULT_CODEC = "setnet"
