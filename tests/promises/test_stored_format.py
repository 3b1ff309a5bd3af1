"""Items as format 1 wrote them. Every release must read these; never edit them."""

from boto3.dynamodb.types import TypeSerializer

from token_exchange.tenants.state import Widget

FORMAT_1 = [
    {
        "pk": "tenant#t1",
        "sk": "tenant",
        "tenant_id": "t1",
        "issuer": "https://example.haiilocloud.com",
        "installations": {
            "p1": {"added": 1_700_000_000_000, "removed": -1},
            "p2": {"added": 1_700_000_000_000, "removed": 1_700_000_005_999},
        },
        "credentials": {},
        "latest": 1_700_000_005_999,
        "revision": 4,
    },
    {
        "pk": "tenant#t1",
        "sk": "widget#a7afa347b2d9ff1b791529f855871bd38a616f346401cae91eb7e324b65b6956",
        "plugin_id": "p1",
        "instance_id": "w1",
        "added": 1_700_000_001_000,
        "removed": -1,
    },
]


def test_a_tenant_stored_in_format_1_is_whole_and_takes_events(world):
    for item in FORMAT_1:
        world.put_item(TypeSerializer().serialize(item | {"format_version": 1})["M"])
    function = world.start(ALLOWED_ISSUERS="https://*.haiilocloud.com")
    store, tenant = function.service.lifecycle.tenants, {"tenant_id": "t1"}
    tenant["tenant_url"] = FORMAT_1[0]["issuer"]

    assert function.exchange(**tenant).verdict == "200"
    assert list(store.widgets(store.get("t1"))) == [Widget("p1", "w1")]
    function.event("instance_remove", {"pluginId": "p1", "instanceId": "w1"}, **tenant)
    assert list(store.widgets(store.get("t1"))) == []
    function.event("install", {"pluginId": "p2", "iat": 1_700_000_005}, **tenant)
    function.event("uninstall", {"pluginId": "p1"}, **tenant)
    assert function.exchange(**tenant).verdict == "403 not_installed"
