"""Knows who may do what, and whom the archive may call."""
