"""Defaults that the command line needs before it has imported anything else."""

DEFAULT_CODEC = "setnet"
CODEC_NAMES = "setnet, spiht3d, cas-nnp, src-mmd, src-mmp, src-centroid, dpcm, hint, smar, perceptron, auto"
