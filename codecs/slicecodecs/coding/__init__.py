"""What the codecs share: one arithmetic coder, its adaptive models, and one quantiser."""
