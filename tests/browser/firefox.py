"""Drives an installed Firefox through WebDriver BiDi. Playwright cannot drive Firefox ESR."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

from websockets.sync.client import connect

from token_exchange_tools.local.stack.emulator import free_port, wait_for_port
from token_exchange_tools.local.web_server import LOOPBACK

FIREFOX = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
# Without DNS and a proxy, Firefox cannot reach the update servers that it calls by itself.
PREFERENCES = 'user_pref("network.dns.disabled", true);\nuser_pref("network.proxy.type", 0);\n'
TIMEOUT_SECONDS = 120


class FirefoxTab:
    def __init__(self, socket):
        self._socket, self._ids = socket, count(1)
        self._send("session.new", capabilities={})
        self._context = self._send("browsingContext.create", type="tab")["context"]

    def goto(self, url):
        self._send("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def run_in_frame(self, expression):
        """Evaluates JavaScript in the page's only iframe, and returns the awaited result."""
        [page] = self._send("browsingContext.getTree", root=self._context)["contexts"]
        [frame] = page["children"]
        outcome = self._send(
            "script.evaluate",
            expression=f"(async () => JSON.stringify((await ({expression})) ?? null))()",
            target={"context": frame["context"]},
            awaitPromise=True,
        )
        assert outcome["type"] == "success", outcome["exceptionDetails"]["text"]
        return json.loads(outcome["result"]["value"])

    def _send(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        reply = json.loads(self._socket.recv(TIMEOUT_SECONDS))
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def running_firefox(profile):
    (profile / "user.js").write_text(PREFERENCES)
    port = free_port()
    command = [FIREFOX, "--headless", "--profile", profile, f"--remote-debugging-port={port}"]
    with subprocess.Popen(command) as process:
        try:
            assert wait_for_port(process, LOOPBACK, port)
            url = f"ws://{LOOPBACK}:{port}/session"
            with connect(url, proxy=None, open_timeout=TIMEOUT_SECONDS) as socket:
                yield FirefoxTab(socket)
        finally:
            process.terminate()
