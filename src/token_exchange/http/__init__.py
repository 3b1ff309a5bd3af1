"""Routes, bodies and replies: the only code that knows API Gateway."""
