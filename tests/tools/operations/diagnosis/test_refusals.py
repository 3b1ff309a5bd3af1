import json
import re
import shlex
import time
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from tests.support.aws_proxy import denied
from tests.support.commands import cli_json, run_cli
from tests.support.world import rsa_key
from token_exchange_tools.cli import stack_options
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.diagnosis.refusals import group_refusals
from token_exchange_tools.operations.stack.logs import entries_in


def lines_of(function):
    return function.log.getvalue().splitlines()


def groups_of(function):
    return group_refusals(entries_in(["START", '"reason"', *lines_of(function)], "attempt"))


def test_refusals_are_grouped_by_cause_and_genuine_ones_come_first(function, world):
    for age in (100, 200):
        function.hook("install", {"exp": world.clock.now - age})
    for claim in ("tenantId", "pluginId"):
        function.hook("install", {claim: None})
    function.exchange()
    forged = function.exchange(key=rsa_key("forger"))

    *genuine, last = groups_of(function)

    counts = sorted((group.reason, group.count) for group in genuine)
    assert counts == [("missing_claim", 1), ("missing_claim", 1), ("token_expired", 2)]
    assert (last.reason, last.request_ids) == ("bad_signature", [forged.body["request_id"]])


def test_a_next_step_can_be_pasted_into_a_shell(function):
    function.exchange(tenant_id="a; b")

    [group] = groups_of(function)

    assert group.next_step.endswith(f"tenants add 'a; b' {TENANT_URL}")


def test_json_has_the_tenant_url_and_an_iso_time_beside_the_older_fields(function, monkeypatch):
    started = int(time.time())
    function.exchange(tenant_id="other")
    log = SimpleNamespace(refusals_since=lambda _: function.log.getvalue().splitlines())
    stack = replace(function.world.deployment(), log=log)
    monkeypatch.setattr(stack_options, "discover_deployment", lambda *_: stack)

    [group] = cli_json("refusals")["refusals"]

    assert group["tenant_url"] == group["issuer"] == TENANT_URL
    assert group["last_seen"] == function.last_log_entry()["timestamp"]
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00", group["last_seen_at"])
    assert started <= datetime.fromisoformat(group["last_seen_at"]).timestamp() <= time.time()


NEW_URL = "https://new.example"


@pytest.fixture
def function(world):
    return world.start_installed(INSTALLATION_CACHE_SECONDS=0)


@pytest.fixture
def refusals(function, named_stack):
    """Copies the function's log to the emulated CloudWatch Logs, and runs `refusals`."""

    def refusals(*flags, age_in_hours=0):
        named_stack.add_log_lines(lines_of(function), time.time() - age_in_hours * 3600)
        function.log.truncate(function.log.seek(0))
        return cli_json("refusals", *flags, env=named_stack.env)["refusals"]

    return refusals


def follow(advice, env):
    """Runs the commands at the end of a piece of advice, and returns the last one's output."""
    for command in advice[advice.index("token-exchange ") :].split(" && "):
        result = run_cli(*shlex.split(command)[1:], env=env)
        assert result.exit_code == 0, result.output
    return result.stdout


def test_an_old_request_id_is_found(function, named_stack, refusals):
    first, *_ = (function.exchange(tenant_id="other").body["request_id"] for _ in range(8))
    function.exchange()
    accepted = function.last_log_entry()["request_id"]
    assert refusals(age_in_hours=24 * 5) == []

    for pasted in (first, f' "{first}" ', f"request {first})"):
        [group] = refusals("--request-id", pasted)
        assert (group["count"], group["request_ids"]) == (1, [first])

    assert refusals("--request-id", first, "--hours", 1) == []
    assert refusals("--request-id", first[:-3]) == []
    for request_id, said in ((accepted, "was not refused"), ('a" || b', "is not a request id")):
        assert said in run_cli("refusals", "--request-id", request_id, env=named_stack.env).output


def test_refusals_can_be_limited_to_a_tenant_that_is_not_in_the_table(function, refusals):
    unknown = "5b0e9c37-84a6-4d21-a7f3-6c2d1e8b4f91"
    function.exchange(tenant_id=unknown, tenant_url=NEW_URL)
    function.exchange(tenant_id="other", tenant_url=f"{NEW_URL}.org")
    function.exchange(key=rsa_key("forger"))

    for name in (unknown.upper(), NEW_URL, "New.example/home"):
        assert [group["tenant_id"] for group in refusals("--tenant", name)] == [unknown]
    assert refusals("--tenant", TENANT_ID) == refusals("--tenant", " ") == []


@pytest.mark.parametrize(
    "who",
    [
        {"tenant_url": NEW_URL},
        {"tenant_url": "https://new.haiilo.app"},
        {"tenant_url": NEW_URL, "tenant_id": "older"},
        {"tenant_url": "https://new.haiilo.app", "tenant_id": "older"},
        {},
    ],
    ids=["renamed", "renamed and allowed", "not allowed", "not installed", "blocked"],
)
def test_following_the_advice_lets_the_tenant_sign_in(function, env, named_stack, refusals, who):
    if not who:
        cli_json("tenants", "block", TENANT_URL, env=env)
    assert function.exchange(**who).status == 403
    [group] = refusals()

    assert "install again" not in follow(group["next_step"], named_stack.env)

    assert function.exchange(**who).verdict == "200"
    [group] = refusals()
    assert group["next_step"].startswith("Nothing to do")


def test_no_advice_reinstalls_a_tenant_that_has_uninstalled(function, named_stack, refusals):
    function.hook("uninstall", tenant_url=NEW_URL)
    [group] = refusals()

    follow(group["next_step"], named_stack.env)

    assert function.exchange(tenant_url=NEW_URL).verdict == "403 not_installed"
    steps = [group["next_step"] for group in refusals()]
    assert [("has to install" in step, "tenants add" in step) for step in steps] == [(1, 0)] * 2


@pytest.mark.parametrize("tenant_id", ["new", TENANT_ID], ids=["new", "renamed"])
def test_allow_names_the_step_after_a_refused_install(function, env, refusals, tenant_id):
    who = {"tenant_id": tenant_id, "tenant_url": NEW_URL}
    function.hook("install", **who)
    [group] = refusals()
    assert ("tenants move" in group["next_step"]) == (tenant_id == TENANT_ID)

    said = run_cli("tenants", "allow", NEW_URL, env=env).stdout

    assert ("install again" in said) == (tenant_id == "new")
    if tenant_id == "new":
        function.hook("install", **who)
    else:
        follow(said, env)
    assert function.exchange(**who).verdict == "200"


def test_pair_is_advised_only_until_the_tenant_has_a_code(world, function, named_stack, refusals):
    named_stack.variables["REQUIRE_PAIRING"] = "true"
    strict = world.start(REQUIRE_PAIRING="true")
    strict.exchange()
    function.log.write(strict.log.getvalue())
    [group] = refusals()

    code = follow(group["next_step"], named_stack.env).split()[0]
    function.exchange()

    steps = [group["next_step"] for group in refusals()]
    assert len(steps) == 2
    assert all("has to paste" in step and "tenants pair" not in step for step in steps)
    assert strict.exchange({"cfg.pairingCode": code}).verdict == "200"


def test_refusals_needs_no_access_to_the_table(function, world, env, refusals):
    cli_json("tenants", "pair", TENANT_URL, env=env)
    function.exchange()
    world.aws.inject("dynamodb:", denied)

    [group] = refusals()

    assert "has to paste" in group["next_step"]


def many_entries(number):
    """Yields a refusal for each of many tenants, and then a second one for the first tenant."""
    for second, tenant in enumerate([*range(number), 0]):
        yield {
            "message": "attempt",
            "reason": "not_installed",
            "issuer": TENANT_URL,
            "tenant_id": f"t{tenant}",
            "description": f"{tenant} {'is not installed. ' * 50}",
            "timestamp": datetime.fromtimestamp(second, UTC).isoformat(),
            "request_id": str(second),
        }


@pytest.mark.parametrize(("flags", "shown"), [([], 20), (["--tenant", "t0"], 1)])
def test_memory_and_table_reads_depend_on_what_is_shown(world, monkeypatch, flags, shown):
    def run(entries):
        log = SimpleNamespace(refusals_since=lambda _: map(json.dumps, many_entries(entries)))
        stack = replace(world.deployment(), log=log)
        monkeypatch.setattr(stack_options, "discover_deployment", lambda *_: stack)
        stack.read_only().tenants.get("any")  # This creates the client, which takes memory too.
        world.aws.calls.clear()
        tracemalloc.start()
        try:
            return run_cli("refusals", *flags).stdout, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    run_cli("refusals", "--help")  # This imports the command's modules.
    printed, peak_bytes = run(10_000)

    assert printed.startswith("2 x not_installed")
    assert ("There are 9980 more groups" in printed) == (shown == 20)
    assert (printed.count("x not_installed"), len(world.aws.calls)) == (shown, 2 * shown)
    assert peak_bytes < 7_000_000  # The log has more than 10 MB.
