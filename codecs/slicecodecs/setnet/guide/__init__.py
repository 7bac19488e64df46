"""Codes one image from another of the same place, such as a sharp reconstruction from a soft one."""
