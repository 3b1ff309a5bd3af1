"""Checks that the CLI's output, audit log and export files agree with the table.

In these functions, `states` has the table's state before a step, and after each of its writes.
"""

import json

from tests.simulation.table import state_of_plain


def check_reports(outcomes, audit_entries, states):
    claims = [entry for entry in audit_entries if not entry.get("in_doubt")]
    for outcome in outcomes:
        if outcome.result == "ok" and outcome.said.startswith("{"):
            claims += _claims_in(json.loads(outcome.said))
    for claim in claims:
        assert any(_is_true(claim, state) for state in states), f"The table never had {claim}."


def check_change_is_logged(audit_entries, states):
    assert audit_entries or states[0] == states[-1], "The audit log lacks a change."


def check_export(file, state, indexed):
    """Returns the URLs whose access rules the export has missed, as the manual allows it to."""
    items = json.loads(file.read_text())["items"]
    assert len({(i["pk"], i["sk"]) for i in items}) == len(items), "The export repeats an item."
    exported = state_of_plain(items)
    assert exported.tenants == state.tenants, "The export lacks a tenant, or part of one."
    missed = state.rules.keys() - exported.rules.keys()
    for tenant_url in missed:
        is_findable = state.tenants_at(tenant_url) or tenant_url in indexed.rules
        assert not is_findable, "The export lacks an access rule."
    return missed


def _claims_in(output):
    """Converts a command's JSON output to claims in the form of audit entries."""
    if "access" in output:  # This is a response of the admin API.
        yield {"issuer": output["tenant_url"], "standing": output["access"]}
    yield from ({"tenant_id": id_, "installed": True} for id_ in output.get("added_tenant_ids", ()))
    yield from ({"issuer": u, "standing": "allowed"} for u in output.get("allowed_addresses", ()))
    yield from ({"tenant_id": id_} for id_ in output.get("changed_tenant_ids", ()))


def _is_true(claim, state):
    tenant, tenant_url = state.tenants.get(claim.get("tenant_id")), claim.get("issuer")
    if "address_erased" in claim:
        return not tenant and not (claim["address_erased"] and tenant_url in state.rules)
    if "tenant_id" in claim and not (tenant and tenant_url in (None, tenant.tenant_url)):
        return False
    if "installed" in claim and claim["installed"] != bool(tenant.installations):
        return False
    rule = state.of(tenant_url)
    actual = {"standing": rule.status, "codes": len(rule.codes)}
    return all(claim[name] == value for name, value in actual.items() if name in claim)
