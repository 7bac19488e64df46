"""Keeps the stored objects safe: checks and mends them, and is the only place that removes one."""
