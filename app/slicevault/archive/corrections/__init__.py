"""Puts images under the right patient: corrections, merges, other patients' images, and rejections."""
