"""Reaching a stack. Every command's calls to AWS go through here."""
