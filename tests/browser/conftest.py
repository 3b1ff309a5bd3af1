"""Fixtures for the browser tests: a local stack, Chromium, the playground and the example pages."""

import json
import math
import mimetypes
import os
import secrets
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.commands import ROOT
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.playground.server import running_playground
from token_exchange_tools.local.stack.running import running_stack
from token_exchange_tools.local.web_server import WebServer

expect.set_options(timeout=20_000)

LAUNCH_OPTIONS = {
    # If this is None, Playwright uses the browser that `playwright install chromium` downloads.
    "executable_path": os.environ.get("CHROMIUM") or shutil.which("chromium"),
    "args": ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"],
}


@pytest.fixture(scope="session")
def stack():
    with running_stack(settings={"TOKEN_CLAIMS": "cfg.*,ctx.userName"}) as running:
        yield running


@pytest.fixture(scope="session")
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium


@pytest.fixture(scope="session")
def browser(chromium):
    return chromium.launch(**LAUNCH_OPTIONS)


@pytest.fixture(scope="module")
def ordinary_window(chromium):
    """Yields a non-private window, because Chromium ignores preconnect hints in private ones."""
    with chromium.launch_persistent_context("", **LAUNCH_OPTIONS) as window:
        yield window


class PlaygroundPage:
    def __init__(self, page):
        self.page = page
        self.plugin = page.frame_locator("iframe")
        self.plugin_says = self.plugin.get_by_role("status")
        self.says = page.locator("#status")
        self.tenant_line = page.locator("#tenant-state")
        self.newest = page.locator("#activity li").first

    def fill(self, label, value):
        self.page.get_by_label(label).first.fill(value)

    def send(self, event):
        self.page.get_by_role("button", name=event, exact=True).click()
        expect(self.says).to_have_text(f"{event}: HTTP 201")

    def become_a_new_tenant(self):
        self.tenant_id = secrets.token_hex(4)
        self.fill("Tenant id", self.tenant_id)
        self.send("Install")

    def expect_whole_page_to_show(self):
        height = self.plugin.locator("html").evaluate("page => page.getBoundingClientRect().height")
        expect(self.page.locator("iframe")).to_have_css("height", f"{math.ceil(height)}px")

    def newest_claims(self):
        return json.loads(self.newest.locator(".token").inner_text())["claims"]

    def load(self, url=""):
        self.page.locator("[name=plugin]").fill(url)
        self.page.get_by_role("button", name="Load plug-in").click()


@pytest.fixture
def open_playground(browser, stack):
    """Yields a function that opens the playground for a new, installed tenant."""

    def open_(manifest=None, bus_events=()):
        server = running.enter_context(
            running_playground(
                0, stack.url, stack.local_env, stack.gateway, manifest, bus_events, stack.service
            )
        )
        # Chromium does not trust the simulated key host, whose CA is generated at run time.
        context = running.enter_context(browser.new_context(ignore_https_errors=True))
        opened = PlaygroundPage(context.new_page())
        opened.page.goto(server.url)
        if manifest:
            expect(opened.says).to_contain_text("Enter where")
        else:
            expect(opened.plugin_says).to_contain_text("not_installed")
        opened.become_a_new_tenant()
        return opened

    with ExitStack() as running:
        yield open_


@pytest.fixture
def playground(open_playground):
    return open_playground()


@pytest.fixture
def site(stack):
    """Serves the example's pages with the CORS header that a sandboxed frame needs."""

    def respond(request):
        name = request.path.lstrip("/") or "index.html"
        if name == "config.json":
            files[name] = json.dumps(site.config).encode()
        if name not in files:
            return WebResponse(404)
        headers = {
            "Content-Type": mimetypes.guess_type(name)[0],
            "Access-Control-Allow-Origin": "*",
        }
        return WebResponse(200, files[name], headers)

    public = ROOT / "examples/plugin/public"
    files = {str(p.relative_to(public)): p.read_bytes() for p in public.rglob("*.*")}
    with WebServer(respond) as site:
        site.files, site.config = files, {"serviceUrl": stack.url}
        yield site
