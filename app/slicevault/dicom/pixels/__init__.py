"""Finds and decodes frames."""
