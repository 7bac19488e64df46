"""The linear predictive codecs: `dpcm`, `hint` and `smar` (Das, Neuhoff and Lin) and `perceptron` (Zhang and Shen)."""
