"""setnet: a linear stage and a small network, both fitted to the set. docs/formats/setnet.md specifies it."""
