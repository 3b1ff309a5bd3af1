"""Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens signed by KMS."""

__version__ = "0.4.0"
