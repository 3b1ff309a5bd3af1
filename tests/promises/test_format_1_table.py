"""A table as the first release wrote it. Every release must use each item; never edit the file.

format_1.json is a scan after that release had served these tenants, with its clock in 2100 so that
nothing expires. The tokens are by the stored key, whose private half is gone. KMS was made to hand
out DATA_KEY, because no later emulator can open what that one wrapped.
"""

import json
from base64 import b64decode
from pathlib import Path

import pytest

from tests.support.world import SCHEDULE
from token_exchange.backend import ApiCredentials, read_api_credentials
from token_exchange.tenants.state import Widget
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG

RELEASED = json.loads(Path(__file__).with_name("format_1.json").read_text())
TOKENS = RELEASED["tokens"]
TENANT_URL = "https://example.haiilocloud.com"
DATA_KEY = bytes(range(32))


@pytest.fixture
def function(world, secrets_key_id):
    wrapped = world.emulator.client("kms", SETUP_CONFIG).encrypt(
        KeyId=secrets_key_id, Plaintext=DATA_KEY, EncryptionContext=RELEASED["encryption_context"]
    )
    for item in RELEASED["items"]:
        binary = {name: {"B": b64decode(v["B"])} for name, v in item.items() if "B" in v}
        if binary:
            binary["data_key"] = {"B": wrapped["CiphertextBlob"]}
        world.put_item(item | binary)
    world.clock.now = RELEASED["now"]
    return world.start(
        ALLOWED_ISSUERS=TENANT_URL, JKU_HOSTS=RELEASED["key_host"], EVENT_BUS_NAME="default"
    )


def exchange(function, name):
    return function.post("/auth/init", TOKENS[name]).verdict


def send(function, kind, name):
    assert function.post(f"/lifecycle/{kind}", TOKENS[name]).verdict == "201"
    return function.last_log_entry()["outcome"]


def test_the_file_holds_all_seven_kinds():
    kinds = {tuple(item[k]["S"].split("#")[0] for k in ("pk", "sk")) for item in RELEASED["items"]}

    assert len(kinds) == 7


def test_the_stored_key_verifies_and_the_stored_tenant_signs_in(function):
    assert exchange(function, "unused_init") == "200"
    assert function.last_log_entry()["key_source"] == "table"


def test_the_used_token_stays_used(function):
    assert exchange(function, "used_init") == "401 token_replayed"


def test_the_widget_exists_until_it_is_removed(function):
    store = function.service.tenants
    assert list(store.widgets(store.get("t1"))) == [Widget("p1", "w1")]

    send(function, "instance_remove", "remove_widget")

    assert list(store.widgets(store.get("t1"))) == []


def test_the_credentials_can_be_decrypted_until_the_uninstall(function, world):
    def read():
        return read_api_credentials(
            world.settings["TABLE_NAME"], "t1", clients=world.emulator.client
        )

    client = {"client_id": "example", "client_secret": "not a secret ü"}
    assert read() == ApiCredentials(TENANT_URL, client)

    send(function, "uninstall", "uninstall")

    assert read() is None
    assert "sealed" not in str(world.items())
    assert exchange(function, "init_after_uninstall") == "403 not_installed"


def test_the_undated_event_is_not_applied_again(function):
    assert send(function, "install", "undated_install") == "ignored"
    assert exchange(function, "undated_init") == "403 not_installed"


def test_the_tenant_that_an_operator_added_signs_in_until_any_uninstall(function):
    assert exchange(function, "added_init") == "200"
    send(function, "uninstall", "added_uninstall")
    assert exchange(function, "added_init_after_uninstall") == "403 not_installed"


def test_the_event_in_the_outbox_is_published(function, world):
    [waiting] = world.items("outbox")

    assert function.handler(SCHEDULE) == {"published": 1}

    [[entry]] = [c.parameters["Entries"] for c in world.aws.calls if c.name == "events:PutEvents"]
    detail = json.loads(waiting["detail"]["S"]) | {"service": function.service.request_log.service}
    assert (entry["DetailType"], json.loads(entry["Detail"])) == ("install", detail)
    assert world.items("outbox") == []
