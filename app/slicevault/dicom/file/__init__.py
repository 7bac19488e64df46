"""Reads and writes elements."""
