import json

import pytest

from tests.support.keys import jwk_of, pem_of, wrapper_of
from tests.support.world import rsa_key
from token_exchange.keys.pinned import built_in_pins, pinned_keys
from token_exchange.settings import SettingError

EXAMPLE = r"https://example\.haiilo\.app"


@pytest.fixture
def start_pinned(world, tmp_path):
    def start(pins, encoding="utf-8", **settings):
        path = tmp_path / "pins.json"
        path.write_text(pins if isinstance(pins, str) else json.dumps(pins), encoding)
        return world.start_open(PINNED_KEYS_FILE=path, **settings)

    return start


def test_each_pinned_key_verifies_with_no_download(start_pinned, world):
    function = start_pinned(
        [
            {"issuer": EXAMPLE, "keys": [pem_of("other"), wrapper_of()]},
            {"issuer": r"https://.*", "keys": [jwk_of("third")]},
        ]
    )

    for name in ("haiilo", "other", "third"):
        assert function.exchange(key=rsa_key(name)).verdict == "200"
        assert function.last_attempt()["key_source"] == "pinned"
    assert world.key_host.requests == []


def test_the_jku_is_tried_when_no_pinned_key_fits(start_pinned, foreign_host):
    function = start_pinned([{"issuer": EXAMPLE, "keys": [jwk_of("other")]}])

    assert function.exchange().verdict == "200"
    assert function.exchange(jku=None).verdict == "401 bad_signature"
    assert function.exchange(jku=foreign_host.origin).verdict == "401 jku_not_allowed"


def test_the_regex_must_match_the_whole_issuer(start_pinned):
    function = start_pinned(
        [{"issuer": r"https://a\.example|b\.example", "keys": [jwk_of()]}],
        ALLOWED_ISSUERS="https://a.example,https://a.example.org,https://b.example",
    )

    assert function.exchange({"iss": "https://a.example"}, jku=None).verdict == "200"
    for issuer in ("https://a.example.org", "https://b.example", "https://a.example\n", 7):
        assert function.exchange({"iss": issuer}, jku=None).verdict == "401 key_not_found"


def test_a_pinned_key_does_not_lift_the_issuer_list(start_pinned):
    function = start_pinned([{"issuer": ".*", "keys": [jwk_of()]}])

    assert function.exchange({"iss": "https://x.example"}).verdict == "403 issuer_not_allowed"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("issuer", [f" {EXAMPLE} ", f"^{EXAMPLE}/$", r"HTTPS://Example\..*"])
def test_ordinary_variants_of_the_file_work(start_pinned, encoding, issuer):
    function = start_pinned({"issuer": issuer, "keys": jwk_of(), "note": "ü"}, encoding)

    assert function.exchange(jku=None).verdict == "200"


@pytest.mark.parametrize(
    ("pins", "cause"),
    [
        ('[{"issuer": "a\\.b"}]', "Invalid escape: line 1, column 15"),
        ('[{"issuer": "a", "issuer": "b"}]', "'issuer' twice"),
        ([{"issuer": "(", "keys": ["x"]}], "entry 1: the issuer is no regex"),
        ([{"issuer": "a", "keys": []}], "entry 1 needs"),
        ([{"issuer": " ", "keys": ["x"]}], "entry 1 needs"),
        ([{"issuer": "a", "keys": [{"kty": "EC"}]}], "entry 1: a key document holds no RSA key"),
    ],
)
def test_a_bad_file_stops_the_start_up_with_its_cause(start_pinned, pins, cause):
    with pytest.raises(SettingError, match="PINNED_KEYS_FILE") as error:
        start_pinned(pins)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("issuer", "count"),
    [
        ("https://acme.coyocloud.com", 2),
        ("https://acme.coyostaging.com", 2),
        ("https://nextgen.coyostaging.com", 2),
        ("https://next.coyostaging.com", 0),
        ("https://next-pmm.coyostaging.com", 0),
        ("https://acme.coyocloud.com.evil.example", 0),
        ("https://acme.haiilo.app", 0),
    ],
)
def test_built_in_keys_cover_the_adapters_hosts_and_no_look_alike(issuer, count):
    keys = pinned_keys(built_in_pins(), issuer)

    assert [(key.rsa.key_size, key.algorithm) for key in keys] == [(4096, "RS512")] * count


def test_built_in_keys_are_tried_only_when_asked_for(world):
    token = {"claims": {"iss": "https://acme.coyocloud.com"}, "jku": None}

    assert world.start().exchange(**token).verdict == "401 key_not_found"
    assert world.start(BUILT_IN_KEYS="true").exchange(**token).verdict == "401 bad_signature"
