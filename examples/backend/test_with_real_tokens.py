"""How a back end tests itself. The fixtures come with haiilo-token-exchange[tools]."""

import jwt
import pytest
from verify_pyjwt import make_verifier


@pytest.fixture(scope="session")
def token_exchange_settings():
    return {"TOKEN_CLAIMS": "ctx.userName"}


def test_a_token_names_its_tenant_and_user(token_exchange, backend_token):
    verify = make_verifier(token_exchange.issuer, token_exchange.audience)

    claims = verify(backend_token(tenant_id="t1", user_id="u1", claims={"ctx.userName": "Test"}))

    assert (claims["tenant_id"], claims["sub"], claims["ctx.userName"]) == ("t1", "u1", "Test")


def test_a_token_for_another_audience_is_refused(token_exchange, backend_token):
    verify = make_verifier(token_exchange.issuer, "another-api")

    with pytest.raises(jwt.InvalidAudienceError):
        verify(backend_token())
