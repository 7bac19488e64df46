"""Reversible JPEG 2000 (ITU-T T.800): its markers, packets, 5/3 transform and tier-1 coder."""
