"""A page that plays Haiilo, and the signing behind it."""
