"""Tests how settings are read from the environment, and the errors for invalid values."""

import json
import subprocess
import sys

import pytest

from tests.support.patience import PATIENT_PROGRAM
from tests.support.world import JSON, event_for, token_body
from token_exchange.core.environment import SettingError
from token_exchange.settings import load_settings

REQUIRED = {"TABLE_NAME": "table", "SIGNING_KEY_ID": "key"}


@pytest.mark.parametrize("name", REQUIRED)
@pytest.mark.parametrize("blank", ["", " ", '""'])
def test_a_missing_setting_is_named(name, blank):
    with pytest.raises(SettingError, match=f"^{name} is not set. Expected "):
        load_settings(REQUIRED | {name: blank})


BAD_VALUES = {
    "ALLOWED_ISSUERS": [
        *("*", ",", "a.example", "http://a.example", "https://a.example/path"),
        *("https://*", "https://*.com", "https://a.*.com", "https://a*.b.example"),
        *("https://a.example:0", "https://a.example:65536"),
    ],
    "JKU_HOSTS": ["*", "http://a.example", "https://*.a.example", "https://a.example/keys"],
    "JKU_CA_BUNDLE": ["missing.pem", __file__, "-----BEGIN CERTIFICATE-----AAAA-----END"],
    "KEY_CHAIN_ROOTS": ["missing.pem", "-----BEGIN CERTIFICATE-----AAAA-----END CERTIFICATE-----"],
    "REQUIRE_PAIRING": ["ture"],
    "PINNED_KEYS_FILE": ["missing.json"],
    "TABLE_NAME": ["two words"],
    "PUBLISHED_KEY_IDS": ["a,b?"],
    "REQUIRE_INSTALLATION": ["flase"],
    "TOKEN_TTL_SECONDS": ["59", "3601", "15m", "-1", "59.9", "1e999", "nan", "1,000"],
    "CLOCK_LEEWAY_SECONDS": ["301"],
    "TOKEN_ISSUER": ["auth.example", "http://auth.example", "https://auth.example?x"],
    "TOKEN_AUDIENCE": ["two words"],
    "TOKEN_TYPE": ["jws"],
    "TOKEN_CLAIMS": [
        *("*", "s*", "a=cfg.*", "a=b=c", "=a", "a=x,a=y"),
        *("sub", "sub=ctx.userName", "tenant_id=cfg.t", "scope=cfg.s"),
    ],
}


@pytest.mark.parametrize(("name", "value"), [(n, v) for n in BAD_VALUES for v in BAD_VALUES[n]])
def test_a_bad_setting_is_named_with_the_form_expected(name, value):
    with pytest.raises(SettingError, match=f"^{name} is not valid: .+ Expected "):
        load_settings(REQUIRED | {name: value})


@pytest.mark.parametrize(
    "text",
    [
        "https://a.example,https://b.example",
        " https://A.example/ ,\r\n https://b.example:443, ",
        '\ufeff"https://a.example; https://b.example"',
        '"https://a.example", "https://b.example"',
    ],
)
def test_ordinary_ways_to_write_a_list_all_work(text):
    settings = load_settings(REQUIRED | {"JKU_HOSTS": text, "ALLOWED_ISSUERS": text})

    assert settings.key_trust.common_hosts == {"https://a.example", "https://b.example"}
    assert all(
        origin in settings.access_control.allowed_tenant_urls
        for origin in settings.key_trust.common_hosts
    )


def test_a_host_may_be_on_any_port():
    hosts = {"https://a.example:1", "https://a.example:65535"}

    assert load_settings(REQUIRED | {"JKU_HOSTS": ",".join(hosts)}).key_trust.common_hosts == hosts


def test_ordinary_ways_to_write_a_value_all_work():
    settings = load_settings(
        REQUIRED
        | {"REQUIRE_INSTALLATION": " False\n", "TOKEN_TTL_SECONDS": "'120'", "TOKEN_AUDIENCE": ""}
    )

    assert settings.access_control.require_installation is False
    assert (settings.token_ttl_seconds, settings.token_audience) == (120, "plugin-backend")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((text, 90) for text in ("90.0", "90.", "9e1", "9.0E+1", "+90", "090", "900e-1", "89.5")),
        *(("0.5", 1), (".5", 1), ("-0", 0), ("0.0", 0), ("3e2", 300)),
    ],
)
def test_seconds_may_be_written_as_any_number_and_are_rounded_up(text, seconds):
    leeway = load_settings(REQUIRED | {"CLOCK_LEEWAY_SECONDS": text}).clock_leeway_seconds

    assert (leeway, type(leeway)) == (seconds, int)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_ca_bundle_from_windows_works(world, authority, tmp_path, encoding):
    path = tmp_path / "bundle.pem"
    path.write_text("# Büro\n" + authority.cert_pem.bytes().decode(), encoding, newline="\r\n")

    assert world.start_open(JKU_CA_BUNDLE=path).exchange().verdict == "200"


def run_handler(environment, event):
    program = PATIENT_PROGRAM + (
        "import json, sys; from token_exchange.app import handler;"
        "print(json.dumps(handler(json.load(sys.stdin), None)))"
    )
    return subprocess.run(
        [sys.executable, "-c", program],
        input=json.dumps(event),
        env=environment,
        capture_output=True,
        text=True,
    )


def test_the_handler_takes_all_it_needs_from_the_environment(function, world):
    event = event_for("POST", "/auth/init", token_body(world.haiilo.token("init")), JSON)

    result = run_handler(world.process_environment(), event)

    assert json.loads(result.stdout.splitlines()[-1])["statusCode"] == 200


def test_a_bad_setting_stops_the_start_up(world):
    result = run_handler(world.process_environment(TOKEN_TTL_SECONDS="1"), {})

    assert result.returncode != 0
    assert "TOKEN_TTL_SECONDS is not valid" in result.stderr
