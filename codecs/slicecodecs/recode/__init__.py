"""Splits a compressed frame into its samples and a small recipe, and joins them into the very same bytes."""
