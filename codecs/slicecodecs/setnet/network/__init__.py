"""The mode for natural images: taps and a network give each pixel a distribution, sixteen rows at a time."""
