"""Runs jobs and the sweep, and takes the admin's requests for them."""
