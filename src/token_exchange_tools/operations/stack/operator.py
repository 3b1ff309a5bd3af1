"""Defines the object through which CLI commands read and change a stack."""

from collections.abc import Callable

from token_exchange.service import Service


class Operator(Service):
    """Gives a CLI command access to a stack's table and keys.

    It reuses the Lambda function's code, but calls AWS with the credentials of the person who runs
    the CLI (the operator).
    """

    warn: Callable[[str], None]
    record: Callable[..., None]  # Adds an entry with the given fields to the audit log.
