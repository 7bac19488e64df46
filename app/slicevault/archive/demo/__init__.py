"""Makes the sample study."""
