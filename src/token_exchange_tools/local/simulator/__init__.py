"""A stand-in for Haiilo, with real keys and real TLS."""
