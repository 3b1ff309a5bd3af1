"""Tests the playground with a manifest, and with Haiilo's real adapter in the frame."""

import json

import pytest
from playwright.sync_api import expect

from tests.browser.bundles import bundled
from tests.support.commands import cli_json
from tests.support.manifests import entry_point, field, manifest
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.simulator.haiilo import TENANT_ID

PAGE = """
    import { PluginAdapter } from "@coyoapp/plugin-adapter";
    const adapter = new PluginAdapter();
    const isConfig = location.search.includes("settings");
    const { claims } = await adapter.init(isConfig, undefined, false);
    document.querySelector("pre").textContent = `${location.search} ${claims.cfg?.chosen}`;
    document.documentElement.style.height = isConfig ? "90px" : "700px";
    adapter.observeHeight(isConfig);
    const answers = [{ chosen: "blue" }, false, true];
    adapter.onSave((respond) => respond(answers.shift()), false);
"""
SIZES = [{"value": value, "label": {"en": name}} for value, name in ((1, "Small"), (2, "Large"))]
MANIFEST = manifest(
    manifestVersion="2.5.0",
    name={"de": "<b>Umfrage</b>"},
    context=["userEmail", "userRole"],
    config=[field("pairingCode")],
    lifecycle={"url": "/lifecycle/", "events": ["install", "instance_add"]},
    entryPoints=[
        entry_point(1, "/bare.html?first", config=[field("title", default="Poll", maxLength=9)]),
        entry_point(
            2,
            "https://plugin.example.com/bare.html?second",
            config=[field("size", type="select", options=SIZES), field("open", default=True)],
        ),
        entry_point(3, "/bare.html?third", configUrl="bare.html?settings"),
    ],
)


@pytest.fixture
def playground(open_playground, site, tmp_path):
    site.files["dist/bare.js"] = bundled(PAGE)
    (tmp_path / "manifest.json").write_text(json.dumps(MANIFEST))
    return open_playground(tmp_path / "manifest.json")


def chosen_claims(playground):
    expect(playground.newest.locator(".title")).to_contain_text("init")
    claims = playground.newest_claims()
    return {n: v for n, v in claims.items() if n[:4] in ("ctx.", "cfg.") and not n.endswith("Id")}


def test_a_token_holds_what_the_manifest_asks_for_and_marks_the_rest(playground, site):
    playground.fill("Label of pairingCode", "007")
    playground.fill("More claims", "ctx.userName=Invented\ncfg.size=1")

    playground.load(site.url)

    expect(playground.plugin_says).to_contain_text("?first")
    assert chosen_claims(playground) == {
        "ctx.userEmail": "user@example.com",
        "cfg.pairingCode": "007",
        "cfg.title": "Poll",
        "ctx.userName": "Invented",
        "cfg.size": 1,
    }
    expect(playground.newest.locator(".invented")).to_have_text(
        "not sent by Haiilo: ctx.userName, cfg.size"
    )
    expect(playground.page.locator("#warnings")).to_contain_text("'userRole'")
    expect(playground.page.locator("header")).to_contain_text("for <b>Umfrage</b>")


def test_the_choice_of_entry_point_and_its_values_survive_a_reload(playground, site):
    playground.page.get_by_label("Entry point").select_option(label="Entry 2")
    playground.page.get_by_label("Label of size").select_option(label="Large")
    playground.page.get_by_label("Label of open").uncheck()
    playground.page.locator("[name=plugin]").fill(site.url)

    playground.page.reload()

    expect(playground.plugin_says).to_contain_text("?second")
    assert chosen_claims(playground) == {
        "ctx.userEmail": "user@example.com",
        "cfg.size": 2,
        "cfg.open": False,
    }
    assert playground.newest_claims()["ctx.tenantId"] == playground.tenant_id
    playground.page.get_by_role("button", name="Reset").click()
    expect(playground.page.get_by_label("Tenant id")).to_have_value(TENANT_ID)
    expect(playground.plugin_says).to_contain_text("?second")


def test_the_frame_follows_the_pages_height_and_a_configuration_view_saves(playground, site):
    frame, view = playground.page.locator("iframe"), playground.page.locator("[name=view]")
    playground.page.get_by_label("Entry point").select_option(label="Entry 3")
    view.select_option("config")
    playground.load(site.url)
    expect(frame).to_have_css("height", "90px")

    for said, verdict in [
        ("Saved: cfg.chosen", "saved"),
        ("The configuration view declined to save.", "declined"),
        ("Saved: nothing", "saved"),
    ]:
        playground.page.get_by_role("button", name="Save configuration").click()
        expect(playground.says).to_have_text(said)
        expect(playground.newest.locator(".verdict")).to_have_text(verdict)
    playground.page.reload()
    expect(playground.page.locator(".verdict", has_text="saved")).to_have_count(2)
    view.select_option("widget")
    playground.load(site.url)

    expect(playground.plugin_says).to_contain_text("blue")
    expect(frame).to_have_css("height", "700px")


def load_entry(playground, site, label, view="widget"):
    playground.page.get_by_label("Entry point").select_option(label=label)
    playground.page.locator("[name=view]").select_option(view)
    playground.load(site.url)


@pytest.mark.parametrize(
    ("label", "other"), [("Tenant id", "other"), ("Tenant URL", "https://other.haiilo.app")]
)
def test_settings_belong_to_the_tenant_that_was_loaded(playground, site, label, other):
    code = playground.page.get_by_label("Label of pairingCode")
    own = playground.page.get_by_label(label).input_value()
    code.fill("007")
    load_entry(playground, site, "Entry 3", "config")
    expect(playground.plugin_says).to_contain_text("?settings")

    playground.fill(label, other)
    playground.page.get_by_label("Entry point").select_option(label="Entry 1")
    playground.page.get_by_role("button", name="Save configuration").click()
    expect(playground.says).to_have_text("Saved: cfg.chosen")

    for tenant, saved, typed in [(other, "undefined", ""), (own, "blue", "007")]:
        playground.fill(label, tenant)
        load_entry(playground, site, "Entry 3")
        expect(playground.plugin_says).to_have_text(f"?third=&src=playground-widget {saved}")
        expect(code).to_have_value(typed)


def test_settings_that_release_0_3_stored_go_to_the_tenant_in_the_form(playground, site):
    entry_id = MANIFEST["entryPoints"][2]["id"]
    entries = {"plugin": site.url, "entry_point": entry_id, "tenant_id": "old"}
    stored = {
        "entries <b>Umfrage</b>": json.dumps(entries | {"tenant pairingCode": "007"}),
        f"saved {entry_id}": json.dumps({"cfg.chosen": "green"}),
    }
    playground.page.evaluate("(stored) => void Object.assign(localStorage, stored)", stored)

    playground.page.reload()

    expect(playground.plugin_says).to_contain_text("green")
    expect(playground.page.get_by_label("Label of pairingCode")).to_have_value("007")
    playground.fill("Tenant id", "new")
    playground.page.reload()
    expect(playground.plugin_says).to_contain_text("undefined")
    expect(playground.page.get_by_label("Label of pairingCode")).to_have_value("")


def test_only_an_entry_point_with_a_config_url_offers_the_configuration_view(playground):
    for label, count in [("Entry 3", 1), ("Entry 1", 0)]:
        playground.page.get_by_label("Entry point").select_option(label=label)
        expect(playground.page.locator("option", has_text="Configuration")).to_have_count(count)


def test_a_paired_tenant_is_told_that_the_manifest_has_no_field_for_the_code(
    open_playground, stack, tmp_path
):
    (tmp_path / "manifest.json").write_text(json.dumps(manifest(config=[])))
    playground = open_playground(tmp_path / "manifest.json")
    playground.fill("Tenant URL", "https://no-field.haiilo.app")
    playground.become_a_new_tenant()

    cli_env = stack.local_env.emulator.process_environment() | stack.local_env.settings
    cli_json("tenants", "pair", "https://no-field.haiilo.app", env=cli_env)

    expect(playground.tenant_line).to_contain_text("Add the field pairingCode to the manifest")


def test_only_registered_events_are_sent(playground):
    playground.send("Add widget")

    for name in ("Uninstall", "Remove widget"):
        expect(playground.page.get_by_role("button", name=name)).to_be_disabled()
    assert fetch(f"{playground.page.url}api/event", {"kind": "uninstall"}).status == 400


def test_loading_needs_no_scrolling_on_a_small_laptop(open_playground, tmp_path):
    crowded = manifest(
        context=[f"unknown{n}" for n in range(30)], config=[field(f"key{n}") for n in range(30)]
    )
    (tmp_path / "manifest.json").write_text(json.dumps(crowded))
    page = open_playground(tmp_path / "manifest.json").page
    page.set_viewport_size({"width": 1366, "height": 680})

    page.reload()

    for control in (page.get_by_label("Served from"), page.get_by_text("Load plug-in")):
        expect(control).to_be_in_viewport(ratio=1)
