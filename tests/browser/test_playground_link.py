"""Tests opening the playground through a link that names the plug-in's page."""

import json
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from tests.browser.bundles import bundled
from tests.support.manifests import entry_point, field, manifest
from token_exchange_tools.local.simulator.haiilo import TENANT_ID

PAGE = """
    import { PluginAdapter } from "@coyoapp/plugin-adapter";
    const { claims } = await new PluginAdapter().init(false, undefined, false);
    document.querySelector("pre").textContent = `${claims.ctx.tenantId} ${window.origin}`;
"""


@pytest.fixture
def playground(open_playground, site, tmp_path):
    site.files["dist/bare.js"] = bundled(PAGE)
    # The link's host must replace the manifest's host, even in a URL that has no scheme.
    fields = manifest(
        config=[field("pairingCode")],
        entryPoints=[entry_point(1, "//plugin.example.com/bare.html")],
    )
    (tmp_path / "manifest.json").write_text(json.dumps(fields))
    return open_playground(tmp_path / "manifest.json")


def follow_link(playground, page_url):
    playground_url = urlsplit(playground.page.url)
    playground.page.goto(playground_url._replace(query=urlencode({"plugin": page_url})).geturl())


@pytest.mark.parametrize("host", ["http://127.0.0.1", "localhost"])
def test_a_link_loads_a_local_page_and_keeps_what_was_entered(playground, site, host):
    playground.fill("Label of pairingCode", "007")

    follow_link(playground, f"{host}:{site.port}")

    origin = f"http://{host.removeprefix('http://')}:{site.port}"
    expect(playground.plugin_says).to_have_text(f"{playground.tenant_id} {origin}")
    expect(playground.page.get_by_label("Label of pairingCode")).to_have_value("007")


def test_a_reset_keeps_the_linked_page_and_the_tenants_settings(playground, site):
    follow_link(playground, site.url)
    expect(playground.plugin_says).to_contain_text(playground.tenant_id)
    playground.fill("Label of pairingCode", "007")
    playground.page.get_by_label("Documented sandbox").check()

    playground.page.get_by_role("button", name="Reset the form").click()

    expect(playground.plugin_says).to_have_text(f"{TENANT_ID} {site.url}")
    playground.fill("Tenant id", playground.tenant_id)
    expect(playground.page.get_by_label("Label of pairingCode")).to_have_value("007")


def test_input_after_following_a_link_survives_a_reload(playground, site):
    follow_link(playground, site.url)
    expect(playground.plugin_says).to_contain_text(playground.tenant_id)
    playground.fill("Tenant id", "edited")

    playground.page.reload()

    expect(playground.plugin_says).to_have_text(f"edited {site.url}")


def test_a_link_cannot_load_a_page_that_is_not_on_localhost(playground):
    # If the check ever fails, this keeps the frame's request inside the browser.
    playground.page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda r: r.abort())

    for page_url, error in [
        ("https://plugin.example", "If you trust plugin.example,"),
        ("plugin.example:5173/", "If you trust plugin.example:5173,"),
        ("http://localhost.plugin.example", "If you trust localhost.plugin.example,"),
        ("http://127.0.0.1.plugin.example", "If you trust 127.0.0.1.plugin.example,"),
        ("http://localhost:5173@plugin.example", "If you trust plugin.example,"),
        ("javascript:alert(1)", "Enter an http:// or https:// URL"),
        ("<img src=x>", "Enter an http:// or https:// URL"),
    ]:
        follow_link(playground, page_url)

        expect(playground.says).to_contain_text(error)
        expect(playground.page.get_by_label("Served from")).to_have_value("")
        assert playground.page.locator("iframe").get_attribute("src") is None
