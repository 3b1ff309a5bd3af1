"""The tokens that Haiilo signs."""
