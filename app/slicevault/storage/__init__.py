"""The object store and the pack format."""
