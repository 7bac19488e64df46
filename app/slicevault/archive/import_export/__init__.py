"""Moves files in and out: folders, packs and ZIPs."""
