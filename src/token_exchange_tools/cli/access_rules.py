"""Defines the `tenants` commands that allow, block and pair tenant URLs."""

import click

from token_exchange.core.text import trim
from token_exchange.haiilo.messages import PAIRING_FIELD
from token_exchange.tenants.pairing import OVERLAP_SECONDS, CodeState
from token_exchange_tools.cli.output import iso_time, show_result
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.cli.tenant_formatting import rule_summary, tenant_argument
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.versions import knows_optional_codes
from token_exchange_tools.operations.tenants import access_rules as operations


@click.command()
@click.argument("url", nargs=-1, required=True, type=trim)
@with_deployment
def allow(deployment: Deployment, url: tuple[str, ...], as_json: bool) -> None:
    """Allow one or more tenant URLs, or unblock them.

    A tenant's users can sign in once its URL is allowed and it has installed the plug-in.
    """
    operator = deployment.read_write()
    is_single = len(url) == 1
    advice = (
        [operations.next_step_after_allow(operator, url[0])] if is_single and not as_json else []
    )
    allowed = operations.allow(operator, url)
    text = "\n".join([*(f"{rule.tenant_url} is allowed." for rule in allowed), *advice])
    summaries = [rule_summary(operator, rule) for rule in allowed]
    show_result(text, summaries[0] if is_single else {"addresses": summaries}, as_json)


@click.command()
@tenant_argument("url")
@with_deployment
def block(deployment: Deployment, url: str, as_json: bool) -> None:
    """Stop a tenant's users from signing in, but keep its data.

    The block applies to every tenant at that URL. To undo it, run `tenants allow`.
    """
    operator = deployment.read_write()
    rule, ids = operations.block(operator, url)
    text = f"{rule.tenant_url} is blocked."
    if ids:
        text += f" The users of {', '.join(ids)} can no longer sign in."
        text += " Backend tokens that were already issued stay valid until they expire."
    elif ids is not None:
        text += (
            " However, no tenant is known at this URL. Check its spelling with 'tenants list'. If "
            "you mistyped it, 'tenants erase' removes this block."
        )
    show_result(text, rule_summary(operator, rule) | {"tenant_ids": ids}, as_json)


@click.command()
@with_deployment
def waiting(deployment: Deployment, as_json: bool) -> None:
    """List the tenants whose install was refused because their URL is not allowed."""
    rows = [
        {"tenant_url": w.tenant_url, "tenant_id": w.tenant_id, "refused_at": iso_time(w.refused_at)}
        for w in operations.list_waiting(deployment.read_only())
    ]
    lines = [f"{row['refused_at']}  {row['tenant_url']}  {row['tenant_id']}" for row in rows]
    nobody = "No tenant is waiting. If an install failed, run: token-exchange refusals"
    show_result("\n".join(lines) or nobody, {"waiting": rows}, as_json)


@click.command()
@tenant_argument("url")
@click.option("--replace", is_flag=True, help="Revoke all earlier codes now. Use it after a leak.")
@click.option(
    "--enforce-on-first-use",
    is_flag=True,
    help="Require the code only from the first sign-in that carries it. This has no effect on a "
    "tenant that already needs a code.",
)
@with_deployment
def pair(
    deployment: Deployment, url: str, replace: bool, enforce_on_first_use: bool, as_json: bool
) -> None:
    """Create a secret code that a tenant must send with every sign-in.

    Haiilo's tokens do not say which plug-in they are for, so without a code the service also
    accepts other plug-ins' tokens. The tenant's administrator pastes the code into your plug-in's
    settings in Haiilo.

    After you create a tenant's first code, its users cannot sign in until the code is pasted. For a
    tenant that already has users, avoid that with --enforce-on-first-use.
    """
    if enforce_on_first_use and not knows_optional_codes(deployment.version):
        raise ToolError(
            f"The stack runs {deployment.version}, which would require the code at once and lock "
            "the tenant's users out. Nothing was changed. Upgrade the stack first."
        )
    operator = deployment.read_write()
    rule, code = operations.pair(
        operator, url, replace_earlier_codes=replace, enforce_on_first_use=enforce_on_first_use
    )
    overlap = f"Earlier codes expire {OVERLAP_SECONDS // 60} minutes after this code is first used."
    if not operator.settings.access_control.requires_code(rule):
        effect = "The tenant's users can sign in without a code until a code is first used."
    elif any(each.state is CodeState.USED for each in rule.codes):
        effect = overlap
    elif len(rule.codes) > 1:
        effect = f"The tenant's users cannot sign in until one of its codes is pasted. {overlap}"
    else:
        effect = "Until then, the tenant's users cannot sign in."
    text = (
        f"{code}\n\nThis code is shown only once. Ask the administrator of {rule.tenant_url} to "
        f"paste it into the plug-in's {PAIRING_FIELD} field. {effect}"
    )
    show_result(text, rule_summary(operator, rule) | {"pairing_code": code}, as_json)
    if not as_json:
        operations.warn_if_no_tenant_is_at(operator, rule.tenant_url)


@click.command()
@tenant_argument("url")
@with_deployment
def unpair(deployment: Deployment, url: str, as_json: bool) -> None:
    """Delete a tenant's pairing codes, so that its users can sign in without a code.

    If the stack's RequirePairing parameter is true, the users cannot sign in at all until you pair
    the tenant again.

    To replace a leaked code, use `tenants pair --replace` instead of this command.
    """
    operator = deployment.read_write()
    rule = operations.unpair(operator, url)
    text = f"{rule.tenant_url} now has no pairing code."
    if operator.settings.access_control.require_pairing:
        text += " The stack requires pairing, so its users cannot sign in until you pair it again."
    show_result(text, rule_summary(operator, rule), as_json)
