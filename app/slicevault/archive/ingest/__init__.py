"""Takes objects in, and confirms that they are safe."""
