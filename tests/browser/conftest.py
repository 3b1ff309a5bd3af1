import os
import secrets
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from token_exchange_tools.local.stack import running_stack
from token_exchange_tools.playground.server import running_playground

expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def stack():
    with running_stack(settings={"TOKEN_CLAIMS": "cfg.*"}) as running:
        yield running


@pytest.fixture(scope="session")
def browser():
    # Without either, Playwright looks for the browser of `playwright install chromium`.
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[only_loopback])


class PlaygroundPage:
    def __init__(self, page):
        self.page = page
        self.plugin = page.frame_locator("iframe")
        self.plugin_says = self.plugin.get_by_role("status")
        self.says = page.locator("#status")
        self.newest = page.locator("#activity li").first

    def fill(self, label, value):
        self.page.get_by_label(label).first.fill(value)

    def send(self, event):
        self.page.get_by_role("button", name=event, exact=True).click()
        expect(self.says).to_have_text(f"{event}: HTTP 201")

    def load(self, url=""):
        self.page.locator("[name=plugin]").fill(url)
        self.page.get_by_role("button", name="Load plug-in").click()


@pytest.fixture
def playground(browser, stack):
    """Open, for a new tenant that has installed the plug-in."""
    with (
        running_playground(0, stack.url, stack.surroundings, stack.gateway) as server,
        # The simulated key host's CA is made at run time, so the browser cannot know it.
        browser.new_context(ignore_https_errors=True) as context,
    ):
        opened = PlaygroundPage(context.new_page())
        opened.page.goto(server.url)
        expect(opened.plugin_says).to_contain_text("not_installed")
        opened.tenant_id = secrets.token_hex(4)
        opened.fill("Tenant id", opened.tenant_id)
        opened.send("Install")
        yield opened
