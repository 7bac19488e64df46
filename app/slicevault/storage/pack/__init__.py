"""The pack format, which docs/formats/pack.md specifies."""
