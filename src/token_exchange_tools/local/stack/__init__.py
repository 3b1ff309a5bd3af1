"""The whole service on this machine, with no AWS account."""
