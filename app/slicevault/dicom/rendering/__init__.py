"""Makes pictures for a screen."""
