"""What the archive does. Every door calls into this package."""
