"""Converts the table's items, as docs/reference/stored-formats.md lists them, to a model state."""

import json

from boto3.dynamodb.types import TypeDeserializer

from tests.simulation.model import AccessRule, Code, State, Tenant

_KINDS = {"added": "install", "removed": "uninstall"}


def state_in(items):
    kinds = ("access", "tenant", "held#", "widget#")
    return state_of_plain([_plain(item) for item in items if item["sk"]["S"].startswith(kinds)])


def state_of_plain(items):
    state = State()
    for item in items:
        name = item["pk"].partition("#")[2]
        if item["sk"] == "access":
            codes = tuple(
                Code(code["digest"], expires_at=code["ends_at"], state=code.get("state", "used"))
                for code in item["codes"]
            )
            state.rules[name] = AccessRule(
                item["standing"], codes=codes, by_api="admin_api" in item
            )
        elif item["sk"] == "tenant":
            children = [child for child in items if child["pk"] == item["pk"]]
            pending = (child for child in children if child["sk"].startswith("held#"))
            widgets = {(0, "instance_add", c["plugin_id"]) for c in children if "instance_id" in c}
            state.tenants[name] = Tenant(
                item["issuer"],
                frozenset({*_history(item["installations"]), *widgets}),
                frozenset((i["issuer"], (0, "uninstall", i["plugin_id"])) for i in pending),
            )
    return state


def moduli_stored_for(items, url):
    documents = (item["jwks"]["S"] for item in items if "jwks" in item and item["url"]["S"] == url)
    return {key["n"] for document in documents for key in json.loads(document)["keys"]}


def has_events_waiting(items):
    return any(item["pk"]["S"] == "outbox" for item in items)


def _history(installations):
    for plugin, timestamps_ms in installations.items():
        for name, kind in _KINDS.items():
            if timestamps_ms[name] >= 0:
                yield timestamps_ms[name], kind, plugin


def _plain(item):
    return TypeDeserializer().deserialize({"M": item})
