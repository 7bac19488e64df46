"""Tries codecs on a set, and changes nothing."""
