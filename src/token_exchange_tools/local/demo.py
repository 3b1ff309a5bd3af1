"""The life of one installation, against the local stack."""

from collections.abc import Iterator

import jwt

from token_exchange_tools.local.stack import LocalStack
from token_exchange_tools.steps import Step
from token_exchange_tools.web import WebReply, fetch


def demo_steps(stack: LocalStack) -> Iterator[Step]:
    haiilo, forger = stack.haiilo, stack.surroundings.forger

    reply = stack.post("/lifecycle/install", haiilo.token("install"))
    yield _expect("Haiilo installs the plug-in", reply, "201")

    init_token = haiilo.token("init")
    reply = stack.post("/auth/init", init_token)
    yield _expect("The page exchanges its init token", reply, "200")
    yield _verify(stack, reply.json().get("access_token", ""))

    reply = stack.post("/auth/init", init_token)
    yield _expect("The same init token again", reply, "401 token_replayed")

    reply = stack.post("/auth/init", forger.token("init"))
    yield _expect("A token with a foreign jku", reply, "401 jku_not_allowed")

    reply = stack.post("/lifecycle/uninstall", haiilo.token("uninstall"))
    yield _expect("Haiilo uninstalls the plug-in", reply, "201")

    reply = stack.post("/auth/init", haiilo.token("init"))
    yield _expect("A new init token after that", reply, "403 not_installed")


def _expect(name: str, reply: WebReply, expected: str) -> Step:
    actual = f"{reply.status} {reply.json().get('reason', '')}".strip()
    if actual == expected:
        return Step(name, True, actual)
    return Step(name, False, f"{actual}, but expected {expected}")


def _verify(stack: LocalStack, token: str) -> Step:
    name = "A back end verifies it with the JWKS"
    try:
        jwks = jwt.PyJWKSet.from_dict(fetch(f"{stack.url}/.well-known/jwks.json").json())
        key = jwks[jwt.get_unverified_header(token)["kid"]]
        claims = jwt.decode(token, key, ["RS256"], issuer=stack.url, audience="plugin-backend")
    except (jwt.PyJWTError, KeyError) as error:
        return Step(name, False, str(error))
    shown = [f"{claim:<11}{claims[claim]}" for claim in ("sub", "tenant_id", "tenant_url", "aud")]
    return Step(name, True, "\n".join([f"valid for {claims['exp'] - claims['iat']} s", *shown]))
