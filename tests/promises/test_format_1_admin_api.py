"""Tests that the items which release 0.4.0 added to table format 1 keep their meaning.

format_1_admin_api.json is a scan after that release's admin API had blocked a URL, and had paired
it with `enforce_on_first_use`.
"""

import json
from pathlib import Path

from token_exchange.admin.change_days import periods_with_changes

RELEASED = json.loads(Path(__file__).with_name("format_1_admin_api.json").read_text())


def test_the_block_is_the_admin_apis_and_the_code_is_optional_until_it_is_used(world):
    world.put_items(RELEASED["items"])
    function, url = world.start_open(ADMIN_API="true"), RELEASED["tenant_url"]
    [(start, end)] = periods_with_changes(function.service.table, url)

    assert start < RELEASED["changed_at"] < end
    assert function.handler({"admin": "allow", "tenant_url": url})["ok"]
    codes = (None, RELEASED["pairing_code"], None)
    logins = [function.exchange({"cfg.pairingCode": code}, tenant_url=url) for code in codes]
    assert [login.verdict for login in logins] == ["200", "200", "403 not_paired"]
