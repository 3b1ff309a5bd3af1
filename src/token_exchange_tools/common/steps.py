from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One line of a report: what was tried, and how it went."""

    name: str
    ok: bool
    detail: str = ""
