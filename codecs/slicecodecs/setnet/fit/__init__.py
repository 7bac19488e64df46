"""Chooses a model for a set. Only the encoder runs this, so it may use floats and may change between releases."""
