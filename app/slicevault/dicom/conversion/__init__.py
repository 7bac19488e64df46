"""Writes a changed copy of an object."""
