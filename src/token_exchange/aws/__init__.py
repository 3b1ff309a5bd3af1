"""Calls to AWS, and the one table. Each subject keeps its own items."""
