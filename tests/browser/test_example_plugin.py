"""Runs the example's hello pages in Chromium, with every server on a different origin."""

import runpy
import time

import pytest
from joserfc import jwt as jose
from joserfc.errors import JoseError
from playwright.sync_api import expect

from tests.browser.bundles import bundled
from tests.support.cloudformation import transformed
from tests.support.commands import ROOT, run
from tests.support.world import verify_with_joserfc
from token_exchange.keys.pinned import built_in_pins
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.simulator.haiilo import USER_ID
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.stack.template import parse_template
from token_exchange_tools.local.web_server import WebServer

EXAMPLE = ROOT / "examples/plugin"


class ExampleApi:
    """Runs the example's Lambda handler behind an imitation of API Gateway's JWT authorizer."""

    def __init__(self, issuer):
        template = parse_template(EXAMPLE / "api/template.yaml")
        audience = template["Parameters"]["Audience"]["Default"]
        metadata = fetch(f"{issuer}/.well-known/openid-configuration").json()
        self.token_ids = []
        self._jwks = fetch(metadata["jwks_uri"]).json()
        self._rules = jose.JWTClaimsRegistry(iss={"value": issuer}, aud={"value": audience})
        self._handler = runpy.run_path(EXAMPLE / "api/app.py")["handler"]

    def __call__(self, event):
        if event["requestContext"]["http"]["method"] == "OPTIONS":
            return self._handler(event, None)
        try:
            token = event["headers"]["authorization"].removeprefix("Bearer ")
            claims = verify_with_joserfc(token, self._jwks).claims
            self._rules.validate(claims)
        except (KeyError, JoseError):
            return {"statusCode": 401, "headers": {}, "body": "{}"}
        self.token_ids.append(claims["jti"])
        event["requestContext"]["authorizer"] = {"jwt": {"claims": claims}}
        return self._handler(event, None)


@pytest.fixture
def api(stack):
    return ExampleApi(stack.url)


@pytest.fixture
def site(site, api):
    with WebServer(Gateway(api)) as api_server:
        site.config["apiUrl"] = f"{api_server.url}/hello"
        yield site


def greeting(playground):
    return f"Hello, user {USER_ID} of tenant {playground.tenant_id}"


def call_again(playground, minutes_later=0):
    playground.page.clock.set_system_time(time.time() + minutes_later * 60)
    playground.plugin_says.evaluate("element => element.textContent = ''")
    playground.plugin.get_by_role("button").click()


def test_a_page_without_the_helper_can_call_the_api(playground, site):
    playground.load(f"{site.url}/bare.html")

    expect(playground.plugin_says).to_contain_text(greeting(playground))


@pytest.mark.parametrize("width", [1280, 390])
def test_the_hello_widget_is_not_cut_off_and_an_error_looks_like_one(playground, site, width):
    playground.page.set_viewport_size({"width": width, "height": 800})
    playground.load(f"{site.url}/hello.html")
    expect(playground.plugin_says).to_contain_text(greeting(playground))
    playground.expect_whole_page_to_show()

    playground.page.route("**/hello", lambda route: route.fulfill(status=500, json={}))
    call_again(playground)

    expect(playground.plugin_says).to_contain_text("That did not work")
    expect(playground.plugin_says).to_have_class("error")


def test_the_api_allows_a_page_whose_origin_is_null(playground, site):
    playground.page.get_by_label("Documented sandbox").check()

    with playground.page.expect_request("**/hello") as call:
        playground.load(f"{site.url}/hello.html")

    expect(playground.plugin_says).to_contain_text(greeting(playground))
    assert call.value.header_value("origin") == "null"


def test_the_template_passes_preflights_on_and_has_no_cors_by_default():
    body = transformed("examples/plugin/api/template.yaml")["Api"]["Properties"]["Body"]

    condition, _, by_default = body["x-amazon-apigateway-cors"]["Fn::If"]
    assert (condition, by_default) == ("HasOneOrigin", {"Ref": "AWS::NoValue"})
    guards = {method: route.get("security") for method, route in body["paths"]["/hello"].items()}
    assert guards == {"get": [{"BackendToken": []}], "options": None}


def test_the_helper_reuses_its_token_renews_it_and_stores_nothing(playground, site, api):
    playground.load(f"{site.url}/hello.html")
    expect(playground.plugin_says).to_contain_text(greeting(playground))

    for minutes in (13, 14.5):
        call_again(playground, minutes)
        expect(playground.plugin_says).to_contain_text(greeting(playground))

    assert [api.token_ids.index(id_) for id_ in api.token_ids] == [0, 0, 2]
    stored = "() => localStorage.length + sessionStorage.length + document.cookie.length"
    assert playground.plugin_says.evaluate(stored) == 0


def test_after_an_uninstall_the_renewal_is_refused(playground, site, api):
    playground.load(f"{site.url}/hello.html")
    expect(playground.plugin_says).to_contain_text(greeting(playground))

    playground.send("Uninstall")
    call_again(playground, minutes_later=14.5)

    expect(playground.plugin_says).to_contain_text("not_installed")
    assert len(api.token_ids) == 1


def test_haiilos_own_adapter_verifies_the_simulators_token(playground, site, stack):
    program = f"""
        import {{ JwkStore, PluginAdapter }} from "@coyoapp/plugin-adapter";
        JwkStore.getInstance().addHost("{stack.haiilo.jku}");
        const {{ claims, validated }} = await new PluginAdapter().init();
        document.querySelector("pre").textContent = `${{validated}} ${{claims.ctx.userId}}`;
    """
    site.files["dist/bare.js"] = bundled(program)

    playground.load(f"{site.url}/bare.html")
    expect(playground.plugin_says).to_have_text(f"true {USER_ID}")

    playground.page.get_by_label("Flaw").select_option(label="Wrong key")
    playground.load(f"{site.url}/bare.html")
    expect(playground.plugin.locator("body")).to_contain_text("Invalid plug-in token")


def test_the_adapters_own_check_draws_the_banner_that_the_guide_explains(playground, site):
    program = 'import { PluginAdapter } from "@coyoapp/plugin-adapter"; new PluginAdapter().init();'
    site.files["dist/bare.js"] = bundled(program)

    playground.load(f"{site.url}/bare.html")

    expect(playground.plugin.locator("body")).to_contain_text("plug-in communication (ERR8)")


def test_the_built_in_keys_are_the_adapters():
    program = """
        const keys = require("@coyoapp/plugin-adapter/build/main/lib/jwt/jwk-defaults");
        for (const name of ["PROD", "PROD_NEW", "STAGE", "STAGE_NEW"])
            console.log(Buffer.from(keys[`JWK_${name}`].key.n, "base64url").toString("hex"));
    """
    theirs = [int(line, 16) for line in run("node", "-e", program, cwd=EXAMPLE).split()]

    assert [
        key.rsa.public_numbers().n for pin in built_in_pins() for key in pin.keys.keys
    ] == theirs
