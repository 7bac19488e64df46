"""Pulls the studies of another archive, and checks each against it."""
