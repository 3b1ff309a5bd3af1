"""Finding the key that a Haiilo token must match."""
