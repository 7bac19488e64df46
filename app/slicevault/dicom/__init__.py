"""File bytes and what they mean: parsing, attributes, pixels, JSON, transcoding."""
