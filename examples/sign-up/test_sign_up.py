import pytest
from sign_up import admin, update_customer

ACME = "https://intranet.acme.example"


@pytest.fixture(autouse=True)
def local_endpoint(token_exchange, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_LAMBDA", token_exchange.issuer)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-central-1")
    for name in ("TOKEN_EXCHANGE_FUNCTION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "local")


def test_a_customer_pays_cancels_and_pays_again(backend_token):
    def sign_in(code):
        return backend_token("acme", tenant_url=ACME, claims={"cfg.pairingCode": code})

    code = update_customer(ACME, "order 1", is_paid=True)
    update_customer(ACME, "order 1", is_paid=True)  # The web-hook arrives a second time.
    assert sign_in(code)
    assert admin("status", ACME)["pairing"] == "confirmed"

    update_customer(ACME, "order 1", is_paid=False)
    with pytest.raises(Exception, match="tenant_blocked"):
        sign_in(code)

    assert update_customer(ACME, "order 2", is_paid=True) is None
    assert sign_in(code)
