"""Tests `inspect`: the ways to paste a token, backend tokens, and every state of a cached key."""

import json
import textwrap
from urllib.parse import quote

import pytest

from tests.support.commands import run_cli
from tests.support.world import SERVICE_URL, rsa_key
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL, SimulatedHaiilo
from token_exchange_tools.local.simulator.key_host import KEY_PATH
from token_exchange_tools.operations.diagnosis.inspection import inspect_token
from token_exchange_tools.operations.diagnosis.pasted_tokens import pasted_token
from token_exchange_tools.operations.keys import revoke_key
from token_exchange_tools.operations.tenants.installations import add_tenant

PASTED = {
    "bare": lambda t: t,
    "quoted": lambda t: f" '{t}'\n",
    "form": lambda t: f"token={t}",
    "longer form": lambda t: f"grant_type=urn%3Aietf&subject_token={t}&subject_token_type=jwt",
    "form with encoded dots": lambda t: f"token={t.replace('.', '%2E')}%0A",
    "parsed form": lambda t: f"subject_token: {t}\nsubject_token_type: urn:ietf",
    "parsed form in rows": lambda t: f"token\n{t}\nother\nvalue",
    "multipart": lambda t: f'--x\r\nContent-Disposition: name="token"\r\n\r\n{t}\r\n--x--\r\n',
    "JSON": lambda t: json.dumps({"token": t}, indent=2),
    "JSON in a string": lambda t: json.dumps(json.dumps({"token": t})),
    "encoded JSON": lambda t: quote(json.dumps({"token": t})),
    "a response": lambda t: f'{{access_token: "{t}", token_type: "Bearer", expires_in: 900}}',
    "header": lambda t: f"Authorization: Bearer {t}\ncontent-type: text/plain",
    "curl": lambda t: f"curl 'https://a.example/' -H 'authorization: Bearer {t}' -d 'token={t}'",
    "wrapped": lambda t: "\r\n".join(textwrap.wrap(f"Bearer {t}", 80, break_on_hyphens=False)),
    "wrapped near its end": lambda t: f'{{"token": "{t[:-9]}\n{t[-9:]}"}}',
}


@pytest.mark.parametrize("form", PASTED)
@pytest.mark.parametrize("key", ["haiilo", "other"], ids=["4096 bits", "2048 bits"])
def test_each_way_to_paste_a_token_gives_that_token(form, key):
    token = SimulatedHaiilo(rsa_key(key), jku=None).token("init")

    assert pasted_token(PASTED[form](token)) == token


def test_a_damaged_token_is_not_repaired_and_two_tokens_are_an_error():
    one, other = (SimulatedHaiilo(rsa_key(), jku=None).token(kind) for kind in ("init", "install"))

    for damaged in (one[:-5], f"{one}=", f"{one}.more", one.rpartition(".")[0], "x"):
        assert pasted_token(damaged) == damaged
    with pytest.raises(ToolError, match="2 different tokens"):
        pasted_token(f"token={one}&token={other}")


def report(env, *arguments):
    result = run_cli("inspect", *arguments, "--json", env={"TOKEN_ISSUER": SERVICE_URL} | env)
    steps = json.loads(result.stdout)["steps"]
    assert arguments[-1].split(".")[1] not in result.output
    return steps[0]["name"], {s["name"]: s["detail"].split()[0] for s in steps if not s["ok"]}


def test_a_form_body_goes_through_the_checks(function, world, env):
    assert report(env, f"token={world.haiilo.token('init')}") == ("Form and algorithm", {})


def test_our_own_token_is_recognised_and_checked(function, world, env):
    token = function.exchange().body["access_token"]
    other_key = {"SIGNING_KEY_ID": world.emulator.create_key()}

    assert report(env, "Authorization:", "Bearer", token) == ("A backend token", {})
    for changes, failures in [
        (other_key, {"Key and signature": "key_not_found"}),
        ({"TOKEN_AUDIENCE": "other"}, {"Kind, issuer and claims": "wrong_token_kind"}),
    ]:
        assert report(env | changes, token) == ("A backend token", failures)


def test_an_expired_backend_token_is_also_checked_as_of_its_time(world, env):
    world.clock.advance(-2000)
    function = world.start_installed()
    token = function.exchange().body["access_token"]
    function.event("uninstall")

    assert report(env, token)[1] == {"Validity period": "token_expired", "Tenant": "not_installed"}


def test_a_backend_token_is_not_passed_without_an_issuer_to_compare(function, env):
    result = run_cli("inspect", function.exchange().body["access_token"], env=env)

    assert (result.exit_code, "TOKEN_ISSUER" in result.stderr) == (1, True)


@pytest.mark.parametrize("host", ["up", "down", "withdrew it", "replaced it"])
@pytest.mark.parametrize("stored", ["no", "yes", "revoked"])
@pytest.mark.parametrize("age", [0, 120, 3700, 91_000], ids=["new", "fresh", "stale", "expired"])
def test_inspect_agrees_with_the_function_in_every_key_state(world, age, stored, host):
    add_tenant(world.operator(), TENANT_ID, TENANT_URL, None)
    if stored != "no":
        assert world.start().exchange().verdict == "200"
    if stored == "revoked":
        revoke_key(world.operator(), world.haiilo.jku)
    world.clock.advance(age)
    if host == "replaced it":
        world.key_host.publish(rsa_key("other").public_key())
    elif host != "up":
        world.key_host.paths[KEY_PATH] = lambda _: WebResponse(500 if host == "down" else 404)
    token, before = world.haiilo.token("init"), world.items()

    steps = list(inspect_token(world.deployment(), token))

    assert world.items() == before
    reason = world.start().post("/auth/init", token).body.get("reason")
    assert [step.detail.split()[0] for step in steps if not step.ok] == [reason] * bool(reason)


def test_inspect_says_which_file_of_the_checkout_it_needs(
    function, world, env, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    env["JKU_CA_BUNDLE"], token = "config/roots.pem", world.signer().token("init")

    said = run_cli("inspect", token, env=env).stderr
    assert ("src/config/roots.pem" in said, "run it in the checkout" in said) == (True, True)

    (tmp_path / "src/config").mkdir(parents=True)
    (tmp_path / "src/config/roots.pem").write_bytes((tmp_path / "ca.pem").read_bytes())
    assert run_cli("inspect", token, env=env).exit_code == 0
