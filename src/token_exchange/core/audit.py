"""Defines the format of an audit entry, which both the CLI and the admin API write."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime

from token_exchange import __version__

AUDIT_MESSAGE = "decision"


def audit_line(command: str, by: str, at: float, fields: Mapping[str, object]) -> str:
    line = {"message": AUDIT_MESSAGE, "command": command, "by": by, "version": __version__}
    line["timestamp"] = datetime.fromtimestamp(at, UTC).isoformat()
    return json.dumps(line | {name: value for name, value in fields.items() if value is not None})
