"""Deletes, checks, cleans up, backs up and rebuilds."""
