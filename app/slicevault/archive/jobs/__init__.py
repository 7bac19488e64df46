"""Runs jobs, the sweep and the chores, and takes the admin's requests for them."""
