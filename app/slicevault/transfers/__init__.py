"""Calls other archives: it delivers what is queued, and fetches for migrations. It runs in the listener's process."""
