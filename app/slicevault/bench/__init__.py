"""`slicevault bench`: every codec, ours or standard, on the same images and measured the same way."""
