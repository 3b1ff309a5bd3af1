"""The only part of the tools that knows the table's keys."""
