"""Tests how keys are cached, and what happens when a key host fails or changes its key."""

import threading
from contextlib import nullcontext

import pytest
import trustme

from tests.support.aws_proxy import denied
from tests.support.patience import real_time_limits
from tests.support.world import rsa_key
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.key_host import KEY_PATH, KeyHost

FRESH, STALE, COOL_DOWN = 3600, 86_400, 10
UNKNOWN_TENANT = {"tenant_id": "made-up"}

OUTAGES = {
    "500": lambda _: WebResponse(500),
    "403": lambda _: WebResponse(403),
    "429": lambda _: WebResponse(429),
    "garbage": lambda _: WebResponse(200, b"<html>"),
    "not http": lambda _: [b"\x00\x01\r\n"],
    "hangs up": lambda _: [],
}


def host_answers(world, respond):
    world.key_host.paths[KEY_PATH] = respond


def host_serves(world, name):
    world.key_host.publish(rsa_key(name).public_key())


def downloads(world):
    return len(world.key_host.requests)


def key_source(function, **signer):
    assert function.exchange(**signer).verdict == "200"
    return function.last_log_entry()["key_source"]


def forged(function, **signer):
    return function.exchange(key=rsa_key("forger"), **signer).verdict


def test_keys_come_from_memory_then_the_table_then_the_host(world):
    first, second = world.start_open(), world.start_open()

    assert [key_source(f) for f in (first, first, second, second)] == [
        *("download", "memory", "table", "memory")
    ]
    world.clock.advance(FRESH - 1)
    assert key_source(first) == "memory"
    world.clock.advance(1)
    assert [key_source(second), key_source(first)] == ["download", "table"]
    assert downloads(world) == 2


def test_a_stored_key_is_kept_as_long_as_any_setting_could_use_it(function, world):
    [item] = world.items("keys")

    assert int(item["expires_at"]["N"]) == world.clock.now + (7 + 30) * 86_400 + 1


def test_the_user_agent_names_the_product(function, world):
    assert world.key_host.requests[0].headers["user-agent"].startswith("haiilo-token-exchange/")


@pytest.mark.parametrize("outage", OUTAGES)
def test_a_stale_key_is_used_during_a_host_outage_until_it_expires(function, world, outage):
    host_answers(world, OUTAGES[outage])

    world.clock.advance(FRESH)
    assert [key_source(function) for _ in range(3)] == ["stale"] * 3
    assert downloads(world) == 2  # Only the first of the three logins contacted the host.
    assert function.last_metrics() == {"Issued", "StaleKeyUsed", "KeyHostDown"}
    assert forged(function) == "503 key_unavailable"

    world.clock.advance(STALE - 1)
    assert key_source(world.start()) == "stale"
    world.clock.advance(1)
    assert function.exchange().verdict == world.start().exchange().verdict == "503 key_unavailable"


def test_a_stale_key_is_used_when_its_host_times_out(function, world):
    host_answers(world, world.aws.hang)
    world.clock.advance(FRESH)

    with real_time_limits():
        assert [key_source(function) for _ in range(3)] == ["stale"] * 3
    assert downloads(world) == 2


def test_without_a_cached_key_logins_recover_when_the_host_is_back(world):
    function = world.start_open()
    host_answers(world, OUTAGES["500"])

    response = function.exchange()
    assert (response.verdict, response.headers["Retry-After"]) == ("503 key_unavailable", "10")
    host_serves(world, "haiilo")
    world.clock.advance(COOL_DOWN - 1)
    assert function.exchange().verdict == "503 key_unavailable"
    world.clock.advance(1)
    assert function.exchange().verdict == "200"
    assert downloads(world) == 2


@pytest.mark.parametrize("status", [404, 410])
def test_a_withdrawn_key_is_refused_once_it_is_no_longer_fresh(function, world, status):
    host_answers(world, lambda _: WebResponse(status))

    world.clock.advance(FRESH - 1)
    assert function.exchange().verdict == "200"
    world.clock.advance(1)
    assert function.exchange().verdict == world.start().exchange().verdict == "401 key_not_found"


@pytest.mark.parametrize("change", ["withdrawn", "replaced"])
@pytest.mark.parametrize("noticed_after", [COOL_DOWN, FRESH])
def test_an_outage_does_not_bring_a_withdrawn_key_back(function, world, change, noticed_after):
    if change == "withdrawn":
        host_answers(world, lambda _: WebResponse(404))
    else:
        host_serves(world, "next")
    world.clock.advance(noticed_after)
    assert forged(function).startswith("401")
    assert (function.exchange().status == 200) is (noticed_after < FRESH)

    host_answers(world, OUTAGES["500"])
    world.clock.advance(FRESH)

    assert function.exchange().verdict == world.start().exchange().verdict == "503 key_unavailable"


def test_a_withdrawn_key_stays_revoked_if_its_item_cannot_be_deleted(function, world):
    world.aws.inject("dynamodb:DeleteItem", denied)
    host_answers(world, lambda _: WebResponse(404))
    world.clock.advance(FRESH)
    assert function.exchange().verdict == "401 key_not_found"

    host_answers(world, OUTAGES["500"])
    world.clock.advance(COOL_DOWN)

    assert function.exchange().verdict == "503 key_unavailable"


def test_a_forged_token_does_not_stop_a_good_key_from_being_used_when_stale(function, world):
    world.clock.advance(COOL_DOWN)
    assert forged(function) == "401 bad_signature"

    host_answers(world, OUTAGES["500"])
    world.clock.advance(FRESH)

    assert key_source(function) == key_source(world.start()) == "stale"


def test_a_replaced_key_is_picked_up_at_the_first_failing_signature(function, world):
    other = world.start()
    assert key_source(other) == "table"
    host_serves(world, "next")

    assert function.exchange(key=rsa_key("next")).verdict == "401 bad_signature"
    world.clock.advance(COOL_DOWN)
    assert key_source(function, key=rsa_key("next")) == "download"
    assert key_source(other, key=rsa_key("next")) == "table"
    assert function.exchange().verdict == other.exchange().verdict == "401 bad_signature"
    assert downloads(world) == 2


def test_an_older_copy_in_the_table_does_not_replace_a_newer_key(function, world):
    [older] = world.items("keys")
    host_serves(world, "next")
    world.clock.advance(COOL_DOWN)
    assert key_source(function, key=rsa_key("next")) == "download"
    world.put_item(older)
    host_answers(world, OUTAGES["500"])
    world.clock.advance(COOL_DOWN)

    assert function.exchange().verdict == "503 key_unavailable"
    assert key_source(function, key=rsa_key("next")) == "memory"


@pytest.mark.parametrize("status", [404, 500])
def test_a_refusal_names_the_key_host(world, status):
    host_answers(world, lambda _: WebResponse(status))

    assert world.key_host.origin in world.start_open().exchange().description


def test_a_forgery_that_comes_first_locks_nobody_out(world):
    function = world.start_open()

    assert forged(function) == "401 bad_signature"
    assert world.items("keys") == []
    assert function.exchange().verdict == "200"
    assert (downloads(world), len(world.items("keys"))) == (1, 1)


def test_forged_tokens_during_the_cool_down_cause_no_request(function, world):
    other = world.start()
    other.exchange()
    world.aws.calls.clear()

    assert {forged(instance) for instance in (function, other) * 3} == {"401 bad_signature"}
    assert (world.aws.calls, downloads(world)) == ([], 1)


def test_a_cache_time_below_the_cool_down_locks_nobody_out(world):
    function = world.start_open(KEY_CACHE_SECONDS=0)

    assert function.exchange().verdict == function.exchange().verdict == "200"
    assert downloads(world) == 1
    assert world.aws.names.count("dynamodb:PutItem") == 3  # One key, and two used init tokens.


def test_unknown_urls_are_rate_limited_while_known_keys_keep_working(function, world):
    def flood(instance, first):
        urls = [f"{world.haiilo.jku}?v={number}" for number in range(first, first + 23)]
        return [forged(instance, jku=url, **UNKNOWN_TENANT) for url in urls]

    rate_limited = ["401 bad_signature"] * 20 + ["503 key_unavailable"] * 3
    instance = world.start(KEY_CACHE_SECONDS=30)
    assert flood(instance, 0) == rate_limited
    assert key_source(instance) == "table"
    world.clock.advance(59)
    assert key_source(instance) == "download"
    new_url = world.haiilo.jku + "?new"
    assert forged(instance, jku=new_url, **UNKNOWN_TENANT) == "503 key_unavailable"
    assert downloads(world) == 1 + 20 + 1

    world.clock.advance(1)
    assert flood(instance, 100) == rate_limited
    assert len(world.items("keys")) == 1


def test_retries_of_one_url_do_not_use_up_the_rate_limit(world):
    function = world.start_open(KEY_REFETCH_SECONDS=0)
    host_answers(world, OUTAGES["500"])
    for number in range(20):
        function.exchange()
        forged(function, jku=f"{world.haiilo.jku}?v={number % 19}")

    host_serves(world, "haiilo")

    assert function.exchange().verdict == "200"


def test_the_caches_are_bounded_and_attackers_cannot_evict_a_known_key(function, world):
    for number in range(135):
        world.clock.advance(3)
        forged(function, jku=f"{world.key_host.origin}/missing/{number}")

    cache = function.service.key_cache
    assert (len(cache._hosts._responses), len(cache._rate_limit._common)) == (128, 20)
    assert key_source(function) == "memory"


def test_a_redirect_is_not_followed(world, foreign_host):
    elsewhere = foreign_host.publish(rsa_key().public_key())
    host_answers(world, lambda _: WebResponse(302, headers={"Location": elsewhere}))

    assert world.start_open().exchange().verdict == "503 key_unavailable"
    assert foreign_host.requests == []


@pytest.mark.parametrize("flaw", ["unknown CA", "other name", "system roots"])
def test_a_host_needs_a_valid_tls_certificate(world, authority, flaw):
    signing_ca = trustme.CA() if flaw == "unknown CA" else authority
    with KeyHost(signing_ca, name="other.example" if flaw == "other name" else "127.0.0.1") as host:
        host.publish(rsa_key().public_key())
        bundle = {"JKU_CA_BUNDLE": ""} if flaw == "system roots" else {}
        response = world.start_open(JKU_HOSTS=host.url, **bundle).exchange(jku=host.url + KEY_PATH)

    assert response.verdict == "503 key_unavailable"
    assert "certificate" in response.description
    assert host.requests == []


@pytest.mark.parametrize(
    ("start", "pause", "piece", "cause"),
    [
        (b"HTTP/1.1 200 OK\r\nX-Slow: ", 0.1, b"x", "within 3 seconds"),
        (b"HTTP/1.1 200 OK\r\n\r\n", 0.1, b" ", "within 3 seconds"),
        (b"HTTP/1.1 200 OK\r\n\r\n", 0.01, b" " * 30_000, "larger than 64 KiB"),
    ],
    ids=["dripping header", "dripping body", "endless body"],
)
def test_a_response_that_does_not_end_is_cut_off(world, start, pause, piece, cause):
    cut_off = threading.Event()

    def go_on(_):
        try:
            yield start
            while not cut_off.wait(pause):
                yield piece
        finally:
            cut_off.set()

    host_answers(world, go_on)

    function = world.start_open()

    with real_time_limits() if "seconds" in cause else nullcontext():
        response = function.exchange()

    assert response.verdict == "503 key_unavailable"
    assert cause in response.description
    assert cut_off.wait(30)


@pytest.mark.parametrize("fault", ["denied", "hang"])
def test_with_the_table_down_the_host_is_asked(world, fault):
    function = world.start_open()
    world.aws.inject("dynamodb:", denied if fault == "denied" else world.aws.hang, times=2)

    with real_time_limits() if fault == "hang" else nullcontext():
        function.exchange()

    assert function.last_log_entry()["key_source"] == "download"


def test_a_damaged_stored_key_is_downloaded_again(function, world):
    [item] = world.items("keys")
    world.put_item(item | {"jwks": {"S": "{}"}})

    assert key_source(world.start()) == "download"
