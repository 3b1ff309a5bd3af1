"""Tests token_exchange.backend.TokenVerifier against the service, over HTTP."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import jwt
import pytest
from freezegun import freeze_time

from tests.support.commands import run
from tests.support.world import Clock, rsa_key
from token_exchange.backend import Outage, Refusal, TokenVerifier
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, USER_ID
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.web_server import WebServer


class Served(WebServer):
    def __init__(self, world):
        super().__init__(self._count)
        self.world, self.fetches, self.clock = world, 0, Clock()
        self.verifier = TokenVerifier(f"{self.url}/", "plugin-backend", clock=self.clock)
        self.deploy()

    def deploy(self, **settings):
        self.function = self.world.start_open(**{"TOKEN_ISSUER": self.url} | settings)
        self.response = Gateway(self.function.handler)

    def header(self):
        return f"Bearer {self.function.exchange().body['access_token']}"

    def verdict(self, header):
        try:
            return self.verifier.verify(header).user_id == USER_ID and "ok"
        except Refusal as refusal:
            is_told_apart = isinstance(refusal, Outage) is (refusal.status == 503)
            return is_told_apart and f"{refusal.status} {refusal.reason}"

    def _count(self, request):
        self.fetches += 1
        return self.response(request)


@pytest.fixture
def served(world):
    with Served(world) as server:
        yield server


def forged(kid, key=None, algorithm="RS256"):
    return f"Bearer {jwt.encode({}, key or rsa_key('forger'), algorithm, {'kid': kid})}"


def test_a_good_token_names_its_tenant_and_user(served):
    caller = served.verifier.verify(served.header().replace("Bearer", " bearer "))

    assert (caller.tenant_id, caller.user_id) == (TENANT_ID, USER_ID)
    assert caller.claims["aud"] == "plugin-backend"


def test_every_bad_token_is_a_401(served, world):
    good, kid = served.header(), served.function.jwks()["keys"][0]["kid"]

    for header, reason in [
        *[
            (h, "malformed_token")
            for h in (None, "", "Bearer", good[7:], "Bearer a.b.c", good + "ü")
        ],
        (f"Bearer {world.haiilo.token('init')}", "wrong_token_kind"),
        (forged(kid), "bad_signature"),
        (forged(kid, algorithm="RS512"), "bad_signature"),
        (forged(kid, "x" * 32, "HS256"), "algorithm_not_allowed"),
        (forged("other"), "key_not_found"),
    ]:
        assert served.verdict(header) == f"401 {reason}"
    for settings in ({"TOKEN_AUDIENCE": "other"}, {"TOKEN_ISSUER": "https://other.example"}):
        served.deploy(**settings)
        assert served.verdict(served.header()) == "401 wrong_token_kind"


def test_a_wrong_issuer_and_a_wrong_audience_each_name_both_values(served):
    def description(**settings):
        served.deploy(**settings)
        with pytest.raises(Refusal) as refused:
            served.verifier.verify(served.header())
        return refused.value.description

    assert description(TOKEN_ISSUER="https://other.example") == (
        f"The token's issuer is 'https://other.example', but this verifier expects '{served.url}'. "
        "Give it the stack's Issuer output."
    )
    assert description(TOKEN_AUDIENCE="other") == (
        "The token's audience is 'other', but this verifier expects 'plugin-backend'. "
        "Give it the stack's Audience output."
    )


@pytest.mark.parametrize(
    ("offset", "reason"), [(-931, "token_expired"), (300, "token_not_yet_valid")]
)
def test_a_token_is_refused_outside_its_validity_period(served, world, offset, reason):
    world.clock.now = int(time.time()) + offset

    assert served.verdict(served.header()) == f"401 {reason}"


@pytest.mark.parametrize(
    ("clock_error", "words"),
    [(3600, "expired 2700 seconds ago"), (-3600, "not valid for another 3600 seconds")],
)
def test_a_wrong_clock_shows_in_the_description(served, world, clock_error, words):
    header = served.header()

    with (
        freeze_time(datetime.fromtimestamp(world.clock() + clock_error, UTC)),
        pytest.raises(Refusal, match=f"{words} by this server's clock"),
    ):
        served.verifier.verify(header)


@pytest.mark.parametrize(
    "response",
    [
        WebResponse(503),
        WebResponse(200, b"<html>"),
        WebResponse(200, b"[]"),
        WebResponse(200, b'{"keys": []}'),
        [],
    ],
)
def test_keys_are_kept_through_an_outage_for_a_day(served, response):
    header = served.header()
    assert served.verdict(header) == "ok"
    served.response = lambda _: response

    served.clock.advance(300 + 86_399)
    assert [served.verdict(header) for _ in range(3)] == ["ok"] * 3
    assert served.fetches == 2
    assert served.verdict(forged("perhaps new")) == "503 key_unavailable"
    served.clock.advance(1)
    assert served.verdict(header) == "503 key_unavailable"

    served.deploy()
    served.clock.advance(2)
    assert served.verdict(header) == "ok"


def test_a_new_key_works_at_once_and_a_retired_key_stops_working(served, world):
    old, old_key, new_key = (
        served.header(),
        world.settings["SIGNING_KEY_ID"],
        world.emulator.create_key(),
    )
    assert served.verdict(old) == "ok"

    served.deploy(SIGNING_KEY_ID=new_key, PUBLISHED_KEY_IDS=old_key)
    assert served.verdict(served.header()) == "ok"

    served.deploy(SIGNING_KEY_ID=new_key)
    served.clock.advance(299)
    assert served.verdict(old) == "ok"
    served.clock.advance(1)
    assert served.verdict(old) == "401 key_not_found"


def test_many_threads_and_made_up_kids_cause_few_fetches(served):
    headers = [served.header()] * 16

    with ThreadPoolExecutor(8) as pool:
        assert {*pool.map(served.verdict, headers)} == {"ok"}
        assert served.fetches == 1
        made_up = [forged(str(number)) for number in range(32)]
        assert {*pool.map(served.verdict, made_up)} == {"401 key_not_found"}
        assert served.fetches == 2


def test_a_known_key_does_not_queue_behind_a_fetch(served):
    header, asked, go_on = served.header(), threading.Event(), threading.Event()
    served.verdict(header)
    served.clock.advance(300)
    served.response = lambda _: (asked.set(), go_on.wait(30), WebResponse(503))[-1]

    with ThreadPoolExecutor(1) as pool:
        refreshing = pool.submit(served.verdict, header)
        asked.wait(30)
        assert (served.verdict(header), refreshing.done()) == ("ok", False)
        go_on.set()


@pytest.mark.parametrize(
    "issuer", ["auth.example", "http://auth.example", "http://localhost.example", "file:///x"]
)
def test_keys_never_come_over_plain_http(issuer):
    with pytest.raises(ValueError, match="https://"):
        TokenVerifier(issuer, "plugin-backend")


@pytest.mark.parametrize(
    "issuer", ["http://127.0.0.1:3000", "http://localhost:3000/", "https://localhost"]
)
def test_jwks_url_says_where_to_fetch_the_keys_and_the_issuer_is_still_checked(served, issuer):
    served.verifier = TokenVerifier(issuer, "plugin-backend", f"{served.url}/.well-known/jwks.json")
    assert served.verdict(served.header()) == "401 wrong_token_kind"

    served.deploy(TOKEN_ISSUER=issuer.rstrip("/"))

    assert served.verdict(served.header()) == "ok"


@pytest.mark.parametrize("jwks_url", [None, "", " "])
def test_an_empty_jwks_url_means_the_issuers_own(served, jwks_url):
    served.verifier = TokenVerifier(served.url, "plugin-backend", jwks_url=jwks_url)

    assert served.verdict(served.header()) == "ok"


@pytest.mark.parametrize(
    ("issuer", "jwks_url"),
    [
        ("http://127.0.0.1:3000", "http://host.docker.internal:3000/.well-known/jwks.json"),
        ("http://localhost:3000", "http://[fd00::1]:3000/.well-known/jwks.json"),
        ("https://auth.example", "https://mirror.example/keys?version=2"),
    ],
)
def test_jwks_url_may_be_on_another_host(issuer, jwks_url):
    verifier = TokenVerifier(issuer, "plugin-backend", jwks_url=jwks_url)

    with pytest.raises(Refusal, match="Authorization"):  # It is refused before any download.
        verifier.verify(None)


@pytest.mark.parametrize(
    ("issuer", "jwks_url"),
    [
        ("https://auth.example", "http://auth.example/jwks.json"),
        ("https://auth.example", "HTTP://auth.example/jwks.json"),
        ("https://auth.example", "http://localhost:3000/jwks.json"),
        ("https://localhost.example", "http://localhost:3000/jwks.json"),
        ("https://auth.example/localhost", "http://localhost:3000/jwks.json"),
        ("https://auth.example", "https://user:secret@auth.example/jwks.json"),
        ("http://localhost:3000", "file:///jwks.json"),
        ("http://localhost:3000", "service:3000/jwks.json"),
        ("http://localhost:3000", "http://"),
    ],
)
def test_jwks_url_must_be_https_unless_the_issuer_is_on_localhost(issuer, jwks_url):
    with pytest.raises(ValueError, match="jwks_url must be an https:// URL"):
        TokenVerifier(issuer, "plugin-backend", jwks_url=jwks_url)


@pytest.mark.parametrize(
    "host",
    [
        ":",
        ":443",
        ".",
        "a..b",
        "a:b",
        "a:0",
        "a:65536",
        "[::1",
        "[a]",
        "?a",
        "#",
        "a,https://b",
        "a/\0",
    ],
)
def test_a_url_that_can_never_work_is_refused_at_once(host):
    with pytest.raises(ValueError, match="jwks_url must be"):
        TokenVerifier("https://auth.example", "plugin-backend", f"https://{host}")
    with pytest.raises(ValueError, match="issuer must be"):
        TokenVerifier(f"https://{host}", "plugin-backend")


def test_the_header_may_be_bytes(served):
    header = served.header().encode()

    assert served.verdict(header) == "ok"
    for bad in (b"", b"Bearer", header[7:], header + b"\xff", b"\xff\xfe"):
        assert served.verdict(bad) == "401 malformed_token"


def test_under_freezegun_a_token_is_checked_at_the_frozen_time(served, world):
    with freeze_time("2031-05-06") as frozen:
        world.clock.now = int(time.time())
        served.verifier = TokenVerifier(served.url, "plugin-backend")
        header = served.header()
        assert served.verdict(header) == "ok"

        frozen.tick(931)

        assert served.verdict(header) == "401 token_expired"
    assert served.verdict(header) == "401 token_not_yet_valid"
    assert served.fetches == 1


def test_importing_the_verifier_loads_no_aws_library():
    modules = run(sys.executable, "-c", "import sys, token_exchange.backend; print(*sys.modules)")

    assert {"jwt", "boto3", "botocore", "aws_lambda_powertools"} & {*modules.split()} == {"jwt"}
