"""Resolves what the operator typed, a tenant id or a tenant URL, to a tenant or a URL."""

from collections.abc import Callable
from contextlib import suppress

from token_exchange.haiilo.verifier import is_id
from token_exchange.tenants.state import Tenant
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.ids import normalize_id, resolve_id
from token_exchange_tools.common.urls import in_unicode, parse_origin, parse_tenant_url
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory


class NoSuchTenant(ToolError):
    pass


def resolve_tenant_id(operator: Operator, typed: str) -> str:
    return resolve_id(typed, operator.tenants.get)


def resolve_plugin_id(tenant: Tenant | None, typed: str) -> str:
    known = {*tenant.installations, *tenant.credentials} if tenant else set()
    return resolve_id(typed, known.__contains__)


def get_tenant(operator: Operator, tenant_id: str) -> Tenant:
    tenant = operator.tenants.get(tenant_id)
    if tenant is None:
        raise NoSuchTenant(f"There is no tenant {tenant_id}. See: token-exchange tenants list")
    return tenant


def find_tenant(operator: Operator, name: str) -> Tenant:
    """Returns the one tenant with this id or URL. Raises if there is none, or several."""
    tenant_url = as_tenant_url(name)
    if tenant_url is None:
        return _find_by_id(operator, name)
    found = {tenant.id: tenant for tenant in Directory(operator).tenants_at(tenant_url)}
    # A tenant id can look like a URL, so also try `name` as an id.
    if is_id(name) and (tenant := operator.tenants.get(name)):
        found[tenant.id] = tenant
    if not found:
        raise NoSuchTenant(f"There is no tenant at {tenant_url}. See: token-exchange tenants list")
    if len(found) > 1:
        raise ToolError(
            f"{name} names {len(found)} tenants. Which do you mean? Give its id:\n"
            + "\n".join(
                f"  {each.id}  {state_of(each)}  {each.tenant_url}" for each in found.values()
            )
        )
    return found.popitem()[1]


def find_tenant_url(directory: Directory, name: str) -> tuple[str, Tenant | None]:
    """Resolves a tenant id or a tenant URL to a URL.

    The second return value is the tenant if `name` is an id, and None if `name` is a URL.
    """
    # Never treat a name that looks like a URL as a tenant id. A customer who hosts Haiilo itself
    # can choose any id, including another customer's URL. A command for that other customer would
    # then be applied to the wrong tenant.
    if tenant_url := as_tenant_url(name):
        return tenant_url, None
    tenant = _find_by_id(directory.operator, name)
    if others := directory.others_at(tenant.tenant_url, tenant.id):
        raise ToolError(
            f"{tenant.id} shares {tenant.tenant_url} with {', '.join(others)}, and this command "
            "affects every tenant at a URL. If you mean all of them, give the URL instead."
        )
    return tenant.tenant_url, tenant


def search_for(text: str) -> Callable[[str], bool]:
    """Returns a function that tests whether a tenant id or URL contains `text`, ignoring case.

    An id or URL also matches if it equals the normalized form of `text`. For example, the text
    "https://acme.haiilo.app/home" matches the tenant URL "https://acme.haiilo.app".
    """
    wanted, normalized = text.casefold(), {normalize_id(text)}
    with suppress(ToolError):
        normalized.add(parse_origin(text))
    return lambda name: name in normalized or wanted in f"{name}\n{in_unicode(name)}".casefold()


def state_of(tenant: Tenant) -> str:
    if tenant.is_installed:
        return "possibly uninstalled" if tenant.may_have_uninstalled else "installed"
    return "uninstalled" if tenant.has_uninstalled else "unconfirmed"


def as_tenant_url(name: str) -> str | None:
    """Returns `name` as a tenant URL, or None if it is not a URL. Raises for http:// URLs."""
    try:
        parse_origin(name)
    except ToolError:
        return None
    return parse_tenant_url(name)


def _find_by_id(operator: Operator, name: str) -> Tenant:
    tenant = operator.tenants.get(resolve_tenant_id(operator, name)) if is_id(name) else None
    if tenant is None:
        raise ToolError(
            f"There is no tenant {name}, and that is not a URL like "
            "https://acme.haiilo.app. See: token-exchange tenants list"
        )
    return tenant
