"""What the archive does. Every interface calls into this package."""
