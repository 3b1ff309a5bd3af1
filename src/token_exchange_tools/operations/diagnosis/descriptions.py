"""Repairs the command at the end of a refusal's description."""

import re
import shlex

from token_exchange.core.errors import quoted


def with_real_id(description: str, tenant_id: str | None) -> str:
    """Puts the tenant's real id, quoted for the shell, into the description's command.

    The service replaces unusual characters in an id with "?", and leaves out a long id. Pasted as
    it is, its command would add or move another tenant id.
    """
    if tenant_id is None or quoted(tenant_id) == f"'{tenant_id}'":
        return description
    command = rf"(: token-exchange tenants [a-z]+ ){re.escape(quoted(tenant_id))}(?= \S+$)"
    return re.sub(command, lambda match: match[1] + shlex.quote(tenant_id), description)
