"""Tests the example plug-in end to end, with its page in Chromium and its server in uvicorn."""

import os
import subprocess
import sys
import time
from queue import Queue

import pytest
from playwright.sync_api import expect

from tests.support.commands import ROOT, run
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.simulator.haiilo import TENANT_URL
from token_exchange_tools.local.stack.bus import EventForwarder
from token_exchange_tools.local.stack.emulator import free_port, wait_for_port
from token_exchange_tools.local.token_factory import TokenFactory
from token_exchange_tools.local.web_server import LOOPBACK

EXAMPLE = ROOT / "examples/plugin"
EVENTS_LOGIN = {"Authorization": "Basic YnVzOmxvY2Fs"}  # The user "bus", password "local".


class Server:
    def __init__(self, issuer, folder):
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        settings = {"ISSUER": issuer, "EVENTS_PASSWORD": "local", "NOTES_DB": str(folder / "db")}
        self.options = {"cwd": EXAMPLE / "server", "env": os.environ | settings}

    def command(self, *arguments):
        run(sys.executable, "store.py", *arguments, **self.options)

    def call(self, token, body=None, method="", path=""):
        return fetch(f"{self.url}/notes{path}", body, method, {"Authorization": f"Bearer {token}"})

    def texts(self, token):
        return [note["text"] for note in self.call(token).json()]

    def deliver(self, *events):
        for event in events:
            assert fetch(f"{self.url}/events", event, headers=EVENTS_LOGIN).status == 204


@pytest.fixture
def server(stack, tmp_path):
    server = Server(stack.url, tmp_path)
    command = [sys.executable, "-m", "uvicorn", "app:app", "--port", str(server.port)]
    with subprocess.Popen(command, **server.options) as process:
        try:
            assert wait_for_port(process, LOOPBACK, server.port)
            yield server
        finally:
            process.kill()


@pytest.fixture
def factory(stack):
    factory = TokenFactory(stack)
    factory.take_events()
    return factory


@pytest.fixture
def notes(open_playground, site, server):
    site.config["notesUrl"] = f"{server.url}/notes"
    return open_playground(EXAMPLE / "manifest.json")


def add(playground, text, count):
    playground.plugin.get_by_label("New note").fill(text)
    playground.plugin.get_by_role("button", name="Add").click()
    expect(playground.plugin_says).to_have_text(f"Notes: {count}")


def test_each_tenant_has_its_own_notes_in_the_documented_sandbox(notes, site):
    notes.page.get_by_label("Documented sandbox").check()
    with notes.page.expect_request("**/auth/init") as exchange:
        notes.load(site.url)
    expect(notes.plugin_says).to_have_text("Notes: 0")

    assert exchange.value.header_value("origin") == "null"
    sandbox = notes.page.locator("iframe").get_attribute("sandbox")
    assert sandbox == "allow-scripts allow-forms allow-popups allow-downloads"
    add(notes, "<b>Ours</b>", 1)
    expect(notes.plugin.locator("li span")).to_have_text("Test User: <b>Ours</b>")

    notes.become_a_new_tenant()
    notes.load(site.url)
    expect(notes.plugin_says).to_have_text("Notes: 0")


@pytest.fixture
def three_notes(notes, site):
    notes.load(site.url)
    for count, text in enumerate(("One", "Two", "Three"), 1):
        add(notes, text, count)
    notes.expect_whole_page_to_show()
    return notes


def expect_notes(playground, *texts):
    expect(playground.plugin.locator("li span")).to_have_text([f"Test User: {t}" for t in texts])
    expect(playground.plugin_says).to_have_text(f"Notes: {len(texts)}")


def test_a_double_click_adds_one_note_and_deletes_one_note(three_notes):
    notes = three_notes
    notes.plugin.get_by_label("New note").fill("Four")
    notes.plugin.get_by_role("button", name="Add").dblclick()
    expect_notes(notes, "One", "Two", "Three", "Four")

    # The second click comes so late that the next note's button is already under the pointer.
    notes.plugin.get_by_role("button", name="Delete").first.click()
    expect_notes(notes, "Two", "Three", "Four")
    notes.page.mouse.down(click_count=2)
    notes.page.mouse.up(click_count=2)

    add(notes, "Five", 4)
    expect_notes(notes, "Two", "Three", "Four", "Five")


def test_a_double_tap_deletes_one_note(three_notes):
    notes = three_notes
    notes.page.clock.pause_at(time.time() + 1)

    with notes.page.expect_request_finished(lambda request: request.method == "DELETE"):
        notes.plugin.get_by_role("button", name="Delete").first.click()
    notes.page.mouse.down()
    notes.page.mouse.up()
    notes.page.clock.resume()

    add(notes, "Four", 3)
    expect_notes(notes, "Two", "Three", "Four")


def test_no_text_is_lost_during_a_slow_or_failed_save(three_notes):
    notes, held = three_notes, []
    field = notes.plugin.get_by_label("New note")
    notes.page.route("**/notes", lambda route: held.append(route))

    def type_while_saving(text):
        with notes.page.expect_request("**/notes"):
            field.press("Enter")
        field.press_sequentially(text)
        return held.pop()

    field.fill("Four")
    type_while_saving("Five").continue_()
    expect_notes(notes, "One", "Two", "Three", "Four")
    expect(field).to_have_value("Five")

    type_while_saving("Six").abort()
    expect(notes.plugin_says).to_have_class("error")
    expect(field).to_have_value("Five Six")
    notes.expect_whole_page_to_show()


def test_deleting_a_note_that_is_already_gone_removes_its_row(three_notes, server, factory):
    notes = three_notes
    other_tab = factory.backend_token(notes.tenant_id, tenant_url=TENANT_URL, install=False)
    server.call(other_tab, method="DELETE", path=f"/{server.call(other_tab).json()[0]['id']}")

    notes.plugin.get_by_role("button", name="Delete").first.click()

    expect_notes(notes, "Two", "Three")


def test_an_offline_user_is_told_so_and_keeps_the_text(three_notes):
    notes = three_notes
    notes.page.context.set_offline(True)

    notes.plugin.get_by_label("New note").fill("Four")
    notes.plugin.get_by_role("button", name="Add").click()

    expect(notes.plugin_says).to_contain_text("You are offline")
    expect(notes.plugin.get_by_label("New note")).to_have_value("Four")


def test_no_response_may_be_cached(server, factory):
    token = factory.backend_token("cached")

    responses = [server.call(token), server.call("a.b.c"), server.call(token, path="/no/route")]

    outcomes = [(each.status, each.headers["cache-control"]) for each in responses]
    assert outcomes == [(200, "no-store"), (401, "no-store"), (404, "no-store")]


def test_only_its_author_or_the_apps_own_admin_deletes_a_note(server, factory):
    author, colleague = (factory.backend_token("admins", user) for user in ("author", "colleague"))
    outsider = factory.backend_token("outside", "colleague")
    [note] = server.call(author, {"text": "Mine"}).json()
    server.command("admin", "outside", "colleague")

    def delete(token):
        return server.call(token, method="DELETE", path=f"/{note['id']}").status

    assert [delete(token) for token in (colleague, outsider, "a.b.c")] == [404, 404, 401]
    server.command("admin", "admins", "colleague")
    assert (delete(colleague), server.texts(author)) == (200, [])


def test_the_clean_up_waits_for_tokens_that_outlive_the_uninstall(server, factory, stack):
    leaving, staying = factory.backend_token("leaving"), factory.backend_token("staying")
    server.call(staying, {"text": "Kept"})
    factory.uninstall("leaving")
    reports = Queue()
    forwarder = EventForwarder(f"bus:local@{LOOPBACK}:{server.port}/events", reports.put)
    with forwarder.following(stack.subscriber):
        assert [reports.get(timeout=20)[:3] for _ in range(3)] == ["204"] * 3

    server.call(leaving, {"text": "Written after the uninstall"})
    server.command("purge")
    assert server.texts(leaving)
    server.command("purge", "--now")
    assert (server.texts(leaving), server.texts(staying)) == ([], ["Kept"])


@pytest.mark.parametrize("order", [(0, 2, 1), (0, 1, 2), (2, 1, 1)])
def test_a_late_uninstall_does_not_wipe_a_reinstalled_tenant(server, factory, order):
    tenant = f"back-{order}"
    factory.install(tenant)
    factory.uninstall(tenant)
    token = factory.backend_token(tenant)
    server.call(token, {"text": "Kept"})
    events = factory.take_events()

    server.deliver(*(events[index] for index in order))

    server.command("purge", "--now")
    assert server.texts(token) == ["Kept"]


def test_posting_an_event_needs_the_password(server):
    event = {"detail": {"tenant_id": "t", "sequence": 9, "tenant_installed": False}}

    for headers in ({}, {"Authorization": "Basic YnVzOg=="}, {"Authorization": "Basic YnVzOng="}):
        assert fetch(f"{server.url}/events", event, headers=headers).status == 401


def test_a_refused_user_sees_a_plain_sentence_and_the_request_id(notes, site):
    notes.send("Uninstall")

    with notes.page.expect_response("**/auth/init") as exchange:
        notes.load(site.url)

    expect(notes.plugin_says).to_have_text(
        "This plug-in is not set up for your organisation. Please tell your administrator. "
        f"(Reference: not_installed, request {exchange.value.json()['request_id']})"
    )


@pytest.mark.parametrize("has_no_origin", [False, True])
def test_the_configuration_view_saves_with_no_banner_and_no_exchange(notes, site, has_no_origin):
    requests = []
    notes.page.on("request", lambda request: requests.append(request.url))
    notes.page.get_by_label("Documented sandbox").set_checked(has_no_origin)
    notes.page.locator("[name=view]").select_option("config")
    notes.load(site.url)

    notes.plugin.get_by_label("Heading").fill("<i>Floor 2</i>")
    notes.page.get_by_role("button", name="Save configuration").click()

    expect(notes.says).to_have_text("Saved: cfg.heading")
    expect(notes.plugin.locator("body")).not_to_contain_text("ERR")
    assert [url for url in requests if url.endswith("/auth/init")] == []

    notes.page.locator("[name=view]").select_option("widget")
    requests.clear()
    notes.load(site.url)
    expect(notes.plugin_says).to_have_text("Notes: 0")
    expect(notes.plugin.get_by_role("heading")).to_have_text("<i>Floor 2</i>")
    expect(notes.plugin.locator("body")).not_to_contain_text("ERR")
    # The heading and the sign-in share one init token.
    assert sum(url.endswith("/api/token") for url in requests) == 1
