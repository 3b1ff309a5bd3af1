"""Tests a TokenVerifier that is given a list of issuers."""

import jwt
import pytest

from tests.support.world import rsa_key
from tests.tokens.test_verifier import Served
from token_exchange.backend import Outage, Refusal, TokenVerifier
from token_exchange_tools.common.web import WebResponse


@pytest.fixture
def stacks(world):
    with Served(world) as first, Served(world) as second:
        second.deploy(SIGNING_KEY_ID=world.emulator.create_key())
        yield first, second


@pytest.fixture
def verifier(stacks):
    return TokenVerifier([stacks[0].url, f" {stacks[1].url}/"], "plugin-backend")


def test_the_claims_say_which_issuer_signed_the_token(stacks, verifier):
    for stack in stacks * 2:
        assert verifier.verify(stack.header()).claims["iss"] == stack.url
    assert [stack.fetches for stack in stacks] == [1, 1]


def test_a_key_verifies_only_its_own_issuers_tokens(stacks, verifier):
    first, second = stacks
    verifier.verify(first.header())
    first.deploy(TOKEN_ISSUER=second.url)

    with pytest.raises(Refusal, match="not in the service's JWKS"):
        verifier.verify(first.header())


def test_an_unlisted_issuer_causes_no_download(stacks, verifier, world):
    with Served(world) as unlisted:
        with pytest.raises(Refusal, match=f"expects '{stacks[0].url}' or '{stacks[1].url}'"):
            verifier.verify(unlisted.header())
        with pytest.raises(Refusal, match="issuer"):
            TokenVerifier(stacks[0].url, "plugin-backend").verify(unlisted.header())

    assert [stack.fetches for stack in (*stacks, unlisted)] == [0, 0, 0]


@pytest.mark.parametrize("claims", ["{}", '{"iss": 1}', '{"iss": ["URL"]}', '{"iss": "URL/"}'])
def test_a_token_must_name_one_issuer_exactly(stacks, verifier, claims):
    payload = claims.replace("URL", stacks[0].url).encode()
    token = jwt.api_jws.encode(payload, rsa_key("forger"), "RS256", {"kid": "any"})

    with pytest.raises(Refusal) as refused:
        verifier.verify(f"Bearer {token}")

    assert (refused.value.reason, stacks[0].fetches) == ("wrong_token_kind", 0)


def test_an_outage_of_one_issuer_does_not_affect_the_other(stacks, verifier):
    down, up = stacks
    down.response = lambda _: WebResponse(503)

    with pytest.raises(Outage, match=down.url):
        verifier.verify(down.header())
    assert verifier.verify(up.header()).claims["iss"] == up.url


@pytest.mark.parametrize(
    ("issuers", "jwks_url", "words"),
    [
        ([], None, "missing"),
        (None, None, "missing"),
        (["https://a.example", None], None, "https://"),
        (["http://localhost:3000", "http://b.example"], None, "https://"),
        (["https://a.example"], "https://a.example/keys", "jwks_url"),
    ],
)
def test_a_bad_list_is_refused_at_once(issuers, jwks_url, words):
    with pytest.raises(ValueError, match=words):
        TokenVerifier(issuers, "plugin-backend", jwks_url)
