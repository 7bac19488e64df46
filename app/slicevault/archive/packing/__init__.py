"""Turns a set into a verified pack."""
