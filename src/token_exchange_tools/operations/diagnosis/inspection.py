"""Runs the service's own checks on a token, and reports the result of each check."""

from collections.abc import Iterator
from enum import Enum

from token_exchange.core.errors import Reason, Refusal
from token_exchange.core.jws import parse_token, time_claim
from token_exchange.core.request_log import RequestLogEntry
from token_exchange.haiilo.messages import EventKind
from token_exchange.tokens.claims import CLIENT_ID
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.steps import Step
from token_exchange_tools.operations.diagnosis.next_steps import with_real_id
from token_exchange_tools.operations.stack.deployment import FILE_SETTINGS, Deployment
from token_exchange_tools.operations.stack.operator import Operator


class Check(Enum):
    FORM = "Form and algorithm"
    SIGNATURE = "Key and signature"
    TIME = "Validity period"
    CLAIMS = "Kind, issuer and claims"
    TENANT = "Tenant"
    USE = "Ready to use"


_BACKEND_TOKEN_ORDER = (
    Check.FORM,
    Check.SIGNATURE,
    Check.CLAIMS,
    Check.TIME,
    Check.TENANT,
    Check.USE,
)

_AFTER_THE_SIGNATURE = {
    Reason.TOKEN_EXPIRED: Check.TIME,
    Reason.TOKEN_NOT_YET_VALID: Check.TIME,
    Reason.TENANT_BLOCKED: Check.TENANT,
    Reason.NOT_PAIRED: Check.TENANT,
    Reason.NOT_INSTALLED: Check.TENANT,
    Reason.ISSUER_MISMATCH: Check.TENANT,
    Reason.STORAGE_UNAVAILABLE: Check.TENANT,
    Reason.TOO_LARGE: Check.USE,
    Reason.TOKEN_REPLAYED: Check.USE,
    Reason.API_ACCESS_OFF: Check.USE,
}


def inspect_token(deployment: Deployment, token: str) -> Iterator[Step]:
    log_entry, is_ours = RequestLogEntry(), _is_backend_token(token)
    if is_ours and not deployment.url:
        raise ToolError(
            "This is a backend token. To check its issuer, give --stack or TOKEN_ISSUER."
        )
    if is_ours:
        yield Step("A backend token", True, "It gets the same checks as in GET /auth/me.")

    def refusal_at(now: float) -> Refusal | None:
        operator = deployment.read_only(() if is_ours else FILE_SETTINGS, at=now)
        return _refusal(operator, deployment.url, token, log_entry)

    # The CLI corrects its clock from AWS's responses. Make one AWS call now, so that the token's
    # validity period is checked against the correct time.
    deployment.read_only().tenants.get("any")
    first = final = refusal_at(deployment.aws.clock())
    if first and first.reason is Reason.TOKEN_EXPIRED:
        # A token has usually expired by the time someone pastes it. To find any other problem,
        # check the token again with the clock set to its last valid second.
        claims = parse_token(token).unverified_claims
        expires_at = time_claim(claims, "exp")
        then = time_claim(claims, "iat") if expires_at is None else expires_at - 1
        final = refusal_at(then or 0)

    refusals = {_check_of(refusal, log_entry): refusal for refusal in (first, final) if refusal}
    found = {
        Check.FORM: f"token_hash {log_entry.token_hash}",
        Check.SIGNATURE: f"key source: {'KMS' if is_ours else log_entry.key_source}",
        Check.CLAIMS: f"{log_entry.tenant_url}",
        Check.TENANT: f"{log_entry.tenant_id}",
    }
    for check in _BACKEND_TOKEN_ORDER if is_ours else Check:
        refusal = refusals.get(check)
        if refusal is None and check is Check.USE and first:
            yield Step(
                "Not usable any more", True, "It has expired. Nothing else is wrong with it."
            )
            return
        if refusal is None:
            yield Step(check.value, True, found.get(check, ""))
            continue
        description = with_real_id(refusal.description, log_entry.tenant_id)
        yield Step(check.value, False, f"{refusal.reason}\n{description}")
        if refusal is final:
            return


def _is_backend_token(token: str) -> bool:
    """Returns whether the token claims to be a backend token.

    The signature is not verified here. That is safe, because the result only selects which checks
    to run.
    """
    try:
        return parse_token(token).unverified_claims.get("client_id") == CLIENT_ID
    except Refusal:
        return False


def _refusal(
    operator: Operator, service_url: str, token: str, log_entry: RequestLogEntry
) -> Refusal | None:
    try:
        subject = parse_token(token).unverified_claims.get("sub")
        if _is_backend_token(token):
            operator.identity.run(token, service_url, log_entry)
        elif subject in list(EventKind):
            operator.lifecycle.dry_run(token, EventKind(subject), log_entry)
        else:
            operator.exchange.dry_run(token, service_url, log_entry)
    except Refusal as refusal:
        return refusal
    return None


def _check_of(refusal: Refusal, log_entry: RequestLogEntry) -> Check:
    if log_entry.token_hash is None:
        return Check.FORM
    # The service sets `claim_names` only after it has verified the token's signature.
    if log_entry.claim_names is None:
        return Check.SIGNATURE
    return _AFTER_THE_SIGNATURE.get(refusal.reason, Check.CLAIMS)
