"""Tests the playground in Chromium, without a manifest."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.commands import cli_json
from token_exchange_tools.common.web import WebResponse, fetch
from token_exchange_tools.local.stack.bus import EventForwarder
from token_exchange_tools.local.web_server import WebServer

MARKUP = "<img src=x onerror=alert(1)>"


def page_of(script):
    body = f"<p role=status>waiting</p><script type=module>{script}</script>".encode()
    return WebServer(lambda _: WebResponse(200, body, {"Content-Type": "text/html"}))


def test_the_sample_signs_in_and_what_is_typed_stays_text(playground):
    playground.fill("User id", MARKUP)
    playground.fill("More claims", f"cfg.title = {MARKUP}\n\ncfg.n=3\ncfg.on=true\ncfg.code=007")

    playground.load()

    expect(playground.plugin_says).to_contain_text(f"Signed in as user {MARKUP}")
    expect(playground.newest.locator(".verdict")).to_have_text("200 accepted")
    token = json.loads(playground.newest.locator(".token").inner_text())
    issued = json.loads(playground.newest.locator(".response").inner_text())["access_token"]
    typed = {"cfg.title": MARKUP, "cfg.n": 3, "cfg.on": True, "cfg.code": "007"}
    assert token["header"]["alg"] == "RS512"
    assert typed.items() <= issued["claims"].items()
    assert playground.page.locator("img").count() == playground.plugin.locator("img").count() == 0


def test_each_flaw_shows_its_refusal(playground):
    for flaw, reason in [
        ("Expired", "token_expired"),
        ("Foreign key host", "jku_not_allowed"),
        ("Wrong key", "bad_signature"),
    ]:
        playground.page.get_by_label("Flaw").select_option(label=flaw)
        playground.load()
        expect(playground.plugin_says).to_contain_text(reason)
        expect(playground.newest.locator(".verdict")).to_have_text(f"401 {reason}")


@pytest.mark.parametrize("width", [1280, 700, 390])
def test_a_result_its_reason_and_the_flaw_appear_in_view(playground, width):
    page = playground.page
    page.set_viewport_size({"width": width, "height": 640})
    page.get_by_label("Flaw").select_option(label="Wrong key")
    expect(playground.tenant_line).to_contain_text("because a flaw is on")

    for event in ("Install", "Remove widget"):
        button = page.get_by_role("button", name=event, exact=True)
        button.click()
        for text in (f"{event}: HTTP 400", "bad_signature", 'The flaw "Wrong key" is on.'):
            expect(playground.says).to_contain_text(text)
        for element in (button, playground.says):
            expect(element).to_be_in_viewport(ratio=0.95)

    playground.load()
    expect(playground.plugin_says).to_contain_text("bad_signature")
    expect(page.locator("#loaded-flaw")).to_have_text('The flaw "Wrong key" is on.')
    expect(page.locator("#loaded-flaw")).to_be_in_viewport()
    playground.expect_whole_page_to_show()
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_loaded_frame_keeps_its_values_until_it_is_loaded_again(playground):
    notice = playground.page.locator("#form-changed")
    playground.fill("User id", "first")
    playground.load()
    expect(playground.plugin_says).to_contain_text("Signed in as user first ")
    expect(notice).to_be_empty()

    for label, text in [("User id", "second"), ("Tenant id", "other"), ("More claims", "cfg.a=1")]:
        playground.fill(label, text)
    playground.page.get_by_label("Flaw").select_option(label="Expired")
    expect(notice).to_contain_text("The form has changed")
    with playground.page.expect_response("**/auth/me") as renewal:
        playground.plugin.get_by_role("button", name="Sign in again").click()

    claims = renewal.value.json()
    assert (claims["sub"], claims["tenant_id"]) == ("first", playground.tenant_id)
    assert "cfg.a" not in claims
    playground.load()
    expect(playground.plugin_says).to_contain_text("token_expired")
    expect(notice).to_be_empty()


def test_the_sample_has_no_configuration_view(playground):
    view, page_url = (playground.page.locator(f"[name={name}]") for name in ("view", "plugin"))
    page_url.fill("localhost:5173")
    view.select_option(label="Configuration")

    page_url.fill("")
    playground.page.reload()

    expect(view.locator("option")).to_have_text(["Widget", "Widget, in edit mode"])
    expect(playground.plugin_says).to_contain_text("Signed in")


def test_it_works_by_keyboard_alone(playground):
    keyboard = playground.page.keyboard  # The fixture left the focus on the Install button.

    for keys, said in [(["Tab", "Enter"], "Uninstall"), (["Shift+Tab", "Space"], "Install")]:
        for key in keys:
            keyboard.press(key)
        expect(playground.says).to_have_text(f"{said}: HTTP 201")
    for key in ["Tab", "Tab", "u", "7", "Enter"]:
        keyboard.press(key)

    expect(playground.plugin_says).to_contain_text("Signed in as user u7 ")


def test_invalid_input_shows_an_error(playground):
    playground.load("javascript:alert(1)")
    expect(playground.says).to_contain_text("Enter an http:// or https:// URL")

    playground.fill("More claims", "cfg.title")
    playground.load()
    expect(playground.says).to_have_text("Write claims as name=value, not: cfg.title")


def test_a_page_that_the_user_did_not_load_gets_nothing_signed(playground):
    api = playground.page.url + "api"
    ask_in_every_way = f"""
        top.postMessage({{iss: "playground-widget", sub: "init", jti: "x"}}, "*");
        const post = {{method: "POST", body: "{{}}"}};
        await Promise.allSettled([
            fetch("{api}/token", {{...post, mode: "no-cors"}}),
            fetch("{api}/token", {{...post, headers: {{"Content-Type": "application/json"}}}}),
        ]);
        document.querySelector("p").textContent = "asked";
    """
    signed_before = len(fetch(f"{api}/activity").json())

    with page_of(ask_in_every_way) as stranger, page_of(f"location = '{stranger.url}'") as plugin:
        playground.load(plugin.url)
        expect(playground.plugin_says).to_have_text("asked")

    playground.send("Uninstall")
    assert len(fetch(f"{api}/activity").json()) == signed_before + 1


def test_the_sample_signs_in_under_the_documented_sandbox(playground):
    playground.page.get_by_label("Documented sandbox").check()
    playground.fill("User id", "sandboxed")

    playground.load()

    expect(playground.plugin_says).to_contain_text("Signed in as user sandboxed")
    assert playground.plugin_says.evaluate("() => window.origin") == "null"


def test_eventbridge_events_are_shown(open_playground, stack):
    forwarder = EventForwarder(None, print)
    with forwarder.following(stack.subscriber):
        playground = open_playground(bus_events=forwarder.recent)
        playground.send("Uninstall")

        newest = playground.page.locator("#bus li").first
        expect(newest).to_contain_text("uninstall on https://example.haiilo.app")
        expect(newest).to_contain_text(
            f"sequence {forwarder.recent[-1]['detail']['sequence']} tenant"
        )
        for row in (newest, playground.newest):
            expect(row.locator("summary")).to_contain_text(f"tenant {playground.tenant_id}")


def test_the_tenants_state_follows_the_service(playground, stack):
    state = playground.page.locator("#tenant-state")
    tenant_url = "https://state.example.com"
    cli_env = stack.local_env.emulator.process_environment() | stack.local_env.settings
    expect(state).to_have_text("Installed, not paired")

    playground.fill("URL", "state.example.com/home")
    expect(state).to_contain_text("must look like")
    playground.fill("URL", tenant_url)
    expect(state).to_contain_text(f"token-exchange tenants allow {tenant_url}")
    cli_json("tenants", "allow", tenant_url, env=cli_env)
    expect(state).to_contain_text("belongs to https://example.haiilo.app")
    playground.become_a_new_tenant()
    code = cli_json("tenants", "pair", tenant_url, env=cli_env)["pairing_code"]
    for typed, problem in [("", "missing"), ("0" * 32, "wrong")]:
        playground.fill("Pairing code", typed)
        expect(state).to_contain_text(f"refused, because the pairing code is {problem}")
        expect(state).to_have_class("warn")
    playground.fill("Pairing code", code)
    expect(state).to_have_text("Installed, paired")
    expect(state).to_have_class("good")
    playground.load()
    expect(playground.plugin_says).to_contain_text("Signed in")
    playground.send("Uninstall")
    expect(state).to_have_text("Not installed, paired")
    cli_json("tenants", "block", tenant_url, env=cli_env)
    expect(state).to_contain_text("Blocked")


def test_a_code_that_waits_for_its_first_use_is_required_only_afterwards(playground, stack):
    tenant_url = "https://first-use.haiilo.app"
    cli_env = stack.local_env.emulator.process_environment() | stack.local_env.settings
    playground.fill("Tenant URL", tenant_url)
    playground.become_a_new_tenant()

    paired = cli_json("tenants", "pair", tenant_url, "--enforce-on-first-use", env=cli_env)
    expect(playground.tenant_line).to_contain_text("required from its first use")
    expect(playground.tenant_line).to_have_class("good")

    playground.fill("Pairing code", paired["pairing_code"])
    playground.load()
    expect(playground.plugin_says).to_contain_text("Signed in")
    playground.fill("Pairing code", "")
    expect(playground.tenant_line).to_contain_text("the pairing code is missing")


def test_a_warning_shows_until_a_plug_in_asks_for_an_init_token(playground):
    alert = playground.page.get_by_role("alert")
    with WebServer(lambda _: WebResponse(404)) as wrong:
        playground.load(wrong.url)
        expect(alert).to_contain_text(f"Nothing at {wrong.url}/ has asked for an init token.")

    playground.load(f"{wrong.url}/stopped")
    expect(alert).to_contain_text(f"Nothing at {wrong.url}/stopped ")

    playground.page.clock.install()
    playground.load()
    expect(playground.plugin_says).to_contain_text("Signed in")
    playground.page.clock.run_for(5000)
    expect(alert).to_be_empty()
