"""Chooses the advice that the `refusals` command prints for each refusal reason."""

import re
import shlex
from contextlib import suppress

from token_exchange.core.errors import Reason, quoted
from token_exchange.haiilo.messages import PAIRING_FIELD, EventKind
from token_exchange.tenants.admission import Obstacle, sign_in_obstacles
from token_exchange_tools.operations.stack.failures import AwsFailure
from token_exchange_tools.operations.stack.operator import Operator

_CLOCK = (
    "If this happens often, check the tenant's clock. Otherwise the token was only sent late, and "
    "the next one will work."
)
_ALLOW = "token-exchange tenants allow {tenant_url}"
_ADD = "token-exchange tenants add {tenant_id} {tenant_url}"
_MOVE = "token-exchange tenants move {tenant_id} {tenant_url}"
_IF_RENAMED = (
    "This tenant id is registered at another URL, which 'tenants show' prints. Only if that is "
    "the same customer's old URL, and the new site is not a staging copy, run: "
)
_PASTE_THE_CODE = (
    "The tenant already has a pairing code. Its administrator has to paste the code into the "
    f"plug-in's {PAIRING_FIELD} field. If your plug-in works there, these tokens came from another "
    "plug-in, and you need to do nothing."
)
_CREATE_A_CODE = (
    "The tenant needs a pairing code for its administrator to paste in. Create one: "
    "token-exchange tenants pair {tenant_url}"
)
_INSTALL = (
    "The URL is allowed, but the plug-in is not installed there. If the customer wants to use the "
    "plug-in, its administrator has to install it."
)
_ALLOW_AND_INSTALL = (
    f"If it is your customer, allow it, and then have the plug-in installed: {_ALLOW}"
)
_SOLVED = "Nothing to do. The cause has been fixed since this refusal."
_LOST_CREDENTIALS = (
    "The API credentials in this event were not stored. Once the service accepts this tenant's "
    "events, have the access_token event sent again, as docs/guides/haiilo-api.md describes."
)
_LOST_UNINSTALL = (
    "The cause has been fixed, but the service missed this uninstall. Ask the customer whether it "
    "still has the plug-in. If it does not, run: token-exchange tenants remove {tenant_id}"
)
_OTHERWISE = "Correct what the cause names. docs/reference/http-api.md explains each reason."
_NEXT_STEPS: dict[str, str] = {
    Reason.MALFORMED_REQUEST: "Post the token in a field named token.",
    Reason.NOT_FOUND: "Compare the manifest's lifecycle.url with the ManifestLifecycle output.",
    Reason.METHOD_NOT_ALLOWED: (
        "Check for a redirect in front of the service. A redirect can turn a POST into a GET."
    ),
    Reason.JKU_NOT_ALLOWED: (
        "If a customer reports this error, ask whether that key host is theirs, and see "
        "docs/troubleshooting.md."
    ),
    Reason.KEY_NOT_FOUND: (
        "Check that the caller sends Haiilo's token here, and not a backend token. If it does, ask "
        "the customer where their Haiilo publishes its key."
    ),
    Reason.KEY_NOT_TRUSTED: "Tell whoever runs the key host, or correct KeyChainRoots or the pin.",
    Reason.BAD_SIGNATURE: "If no customer complains, these tokens are forged. You can ignore them.",
    Reason.TOKEN_EXPIRED: _CLOCK,
    Reason.TOKEN_NOT_YET_VALID: _CLOCK,
    Reason.WRONG_TOKEN_KIND: "The token was sent to the wrong route. Check the URL in the caller.",
    Reason.MISSING_CLAIM: (
        "If Haiilo sent this token, compare its claim names with docs/security.md, and report the "
        "difference as a bug."
    ),
    Reason.TOKEN_REPLAYED: "Exchange each init token only once, as the browser helper does.",
    Reason.ISSUER_NOT_ALLOWED: (
        "If it is your customer, allow it. A tenant that has changed its URL then also needs "
        f"'tenants move'. To allow it, run: {_ALLOW}"
    ),
    Reason.NOT_PAIRED: (
        "The tenant's administrator has to paste its pairing code into the plug-in's settings. If "
        "the tenant has no code yet, the cause says how to create one."
    ),
    Reason.TENANT_BLOCKED: f"To lift the block, run: {_ALLOW}",
    Reason.NOT_INSTALLED: f"If this customer does have the plug-in installed, run: {_ADD}",
    Reason.ISSUER_MISMATCH: _IF_RENAMED + _MOVE,
    Reason.API_ACCESS_OFF: "Deploy with ApiAccess=true, and have the plug-in installed again.",
    Reason.KEY_UNAVAILABLE: (
        "To see the key host's response now, run 'token-exchange keys add' with the key's URL."
    ),
    Reason.STORAGE_UNAVAILABLE: "Check the table and the function's role with 'doctor --stack'.",
    Reason.SIGNING_UNAVAILABLE: "Check the KMS key, its request quota, and the function's role.",
    Reason.INTERNAL_ERROR: "Report a bug, with the log's error entry for this request id.",
}


# These refusals depend on what the table says about the tenant, so an operator can fix them.
_ACCESS_REASONS = (
    Reason.ISSUER_MISMATCH,
    Reason.ISSUER_NOT_ALLOWED,
    Reason.NOT_INSTALLED,
    Reason.NOT_PAIRED,
    Reason.TENANT_BLOCKED,
)


def next_step(operator: Operator | None, entry: dict[str, str]) -> str:
    """Returns the advice for a refused request's log entry.

    Advice about a tenant's access is based on the table's current state, because the operator may
    have changed the tenant since the refusal. If the table cannot be read, the advice is general.
    """
    advice = _NEXT_STEPS.get(entry["reason"], _OTHERWISE)
    if operator and entry["reason"] in _ACCESS_REASONS and "tenant_id" in entry:
        with suppress(AwsFailure):
            advice = _advice_from_the_table(operator, entry)
    if entry["reason"] in _ACCESS_REASONS and _event_of(entry) is EventKind.ACCESS_TOKEN:
        advice = _LOST_CREDENTIALS if advice == _SOLVED else f"{_LOST_CREDENTIALS} {advice}"
    # Quote the values, because operators paste the advice into a shell.
    return advice.format(
        tenant_url=shlex.quote(entry.get("issuer", "?")),
        tenant_id=shlex.quote(entry.get("tenant_id", "?")),
    )


def _event_of(entry: dict[str, str]) -> EventKind | None:
    return next((kind for kind in EventKind if entry.get("route") == f"/lifecycle/{kind}"), None)


def _advice_from_the_table(operator: Operator, entry: dict[str, str]) -> str:
    settings, tenant_url = operator.settings.access_control, entry["issuer"]
    rule, tenant = operator.access_rules.get(tenant_url), operator.tenants.get(entry["tenant_id"])
    obstacles = sign_in_obstacles(settings, rule, tenant, operator.clock())
    if Obstacle.BLOCKED in obstacles:
        return _NEXT_STEPS[Reason.TENANT_BLOCKED]

    is_allowed = Obstacle.NOT_ALLOWED not in obstacles
    first_allow = "" if is_allowed else f"{_ALLOW} && "
    event = _event_of(entry)
    # Until a tenant has sent an install, the service accepts sign-ins with its id from any allowed
    # URL. Lifecycle events are checked more strictly, so `obstacles` does not cover them.
    refuses_the_event = event and tenant and not tenant.accepts_event_from(tenant_url, event)
    if Obstacle.OTHER_URL in obstacles or refuses_the_event:
        return f"{_IF_RENAMED}{first_allow}{_MOVE}"

    is_an_install = event is EventKind.INSTALL
    if Obstacle.NOT_INSTALLED in obstacles or (
        is_an_install and not (tenant and tenant.is_installed)
    ):
        if is_an_install or (tenant and tenant.has_uninstalled):
            return _INSTALL if is_allowed else _ALLOW_AND_INSTALL
        if event is not EventKind.UNINSTALL:
            return f"If it is your customer and has the plug-in installed, run: {first_allow}{_ADD}"
    if not is_allowed:
        return f"If it is your customer, run: {_ALLOW}"

    if event is EventKind.UNINSTALL and tenant and not tenant.has_uninstalled:
        return _LOST_UNINSTALL
    if Obstacle.NO_VALID_CODE in obstacles:
        return _CREATE_A_CODE
    lacks_the_code = entry["reason"] == Reason.NOT_PAIRED and settings.requires_code(rule)
    return _PASTE_THE_CODE if lacks_the_code else _SOLVED


def with_real_id(description: str, tenant_id: str | None) -> str:
    """Puts the tenant's real id, quoted for the shell, into the description's command.

    In a description, the service replaces an id's unusual characters with "?", and leaves out a
    long id. Without this repair, the suggested command would add or move the wrong tenant.
    """
    if tenant_id is None or quoted(tenant_id) == f"'{tenant_id}'":
        return description
    command = rf"(: token-exchange tenants [a-z]+ ){re.escape(quoted(tenant_id))}(?= \S+$)"
    return re.sub(command, lambda match: match[1] + shlex.quote(tenant_id), description)
