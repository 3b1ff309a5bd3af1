from collections.abc import Callable
from dataclasses import dataclass

from token_exchange.service import Service


@dataclass(frozen=True)
class Operator(Service):
    """A stack's own code and settings, running here with the operator's AWS credentials."""

    warn: Callable[[str], None]
    record: Callable[..., None]  # Takes the facts of one change, for the record of decisions.
