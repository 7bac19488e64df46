"""Finds instances and reads them."""
