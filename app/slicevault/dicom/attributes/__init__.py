"""Says what the attributes mean, and gives them as JSON or XML."""
