"""The backend tokens that this service issues."""
