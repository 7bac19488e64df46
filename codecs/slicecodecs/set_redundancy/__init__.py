"""Set redundancy compression, after Karadimitriou's dissertation of 1996 (docs/formats/src.md)."""
