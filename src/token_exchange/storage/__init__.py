"""The table. docs/reference.md lists its items."""
