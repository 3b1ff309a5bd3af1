"""Tests the helper in Chromium and in Firefox, with Haiilo's adapter and the real service."""

from collections import Counter

import pytest

from tests.browser.bundles import bundled
from tests.browser.firefox import FIREFOX, running_firefox
from token_exchange.backend import TokenVerifier
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.token_factory import TokenFactory
from token_exchange_tools.local.web_server import WebServer

SCRIPT = """
    import { PluginAdapter } from "@coyoapp/plugin-adapter";
    import { createTokenClient } from "haiilo-token-client";
    import { createApi } from "./recipes/axios-client.js";
    window.setUp = (serviceUrl, apiUrl) => {
        const adapter = new PluginAdapter();
        const client = createTokenClient({ adapter, serviceUrl, apiOrigins: [apiUrl] });
        const text = async (response) => (await response).text();
        const api = createApi(client, apiUrl);
        Object.assign(window, { client, api, text, apiUrl, file: `${apiUrl}/file` });
    };
"""
PLUGIN_PAGE = b"<!doctype html><script type=module src=/page.js></script>"
HAIILO_PAGE = """<!doctype html>
    <iframe src="%s/?src=widget"></iframe>
    <script>
        onmessage = async ({ source, origin, data }) => {
            const response = await fetch("/token", { method: "POST", body: data.jti });
            source.postMessage(await response.text(), origin);
        };
    </script>
"""
TENANT_ID = "in-two-browsers"
CORS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
}
# With this header and no Cache-Control, a browser considers the response fresh for months.
OLD_FILE = {"Last-Modified": "Mon, 01 Jan 2018 00:00:00 GMT"}
FAILURE = "client.getToken().catch(({ reason, status, message }) => [reason, status, message])"


class Api:
    """Responds with the caller's user id and the request's body, in a form that can be cached."""

    def __init__(self, issuer):
        self._verifier = TokenVerifier(issuer, "plugin-backend")
        self.requests = []
        self.rejections_left = 0

    def respond(self, request):
        if request.method == "OPTIONS":
            return WebResponse(200, headers=CORS)
        self.requests.append(request)
        caller = self._verifier.verify(request.headers["authorization"])
        if self.rejections_left:
            self.rejections_left -= 1
            return WebResponse(401, b"", CORS)
        return WebResponse(200, caller.user_id.encode() + request.body, CORS | OLD_FILE)


class ChromiumTab:
    def __init__(self, page):
        self._page = page
        self.goto = page.goto

    def run_in_frame(self, expression):
        return self._page.frames[1].evaluate(f"async () => {expression}")


class Plugin:
    """A plug-in's page, in the frame of a page that answers its init messages as Haiilo does."""

    def __init__(self, tab, script, stack):
        self._tab, self._script, self._haiilo = tab, script, stack.haiilo
        self.run = tab.run_in_frame
        self.service_url, self.api, self.headers = stack.url, Api(stack.url), {}

    def respond_as_haiilo(self, request):
        if request.path == "/token":
            token = self._haiilo.token("init", self._claims | {"jti": request.body.decode()})
            return WebResponse(200, token.encode())
        return WebResponse(200, (HAIILO_PAGE % self.url).encode(), {"Content-Type": "text/html"})

    def respond(self, request):
        if request.path == "/page.js":
            return WebResponse(200, self._script, {"Content-Type": "text/javascript"})
        return WebResponse(200, PLUGIN_PAGE, self.headers | {"Content-Type": "text/html"})

    def open_as(self, user_id, tenant_id=TENANT_ID):
        self._claims = {"ctx.userId": user_id, "ctx.tenantId": tenant_id}
        self._tab.goto(self.haiilo_url)
        self.run(f"setUp('{self.service_url}', '{self.api_url}')")


@pytest.fixture(scope="module")
def script():
    return bundled(SCRIPT)


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def tab(request, tmp_path_factory):
    """Yields a tab in a non-private window, which has an HTTP cache as a user's browser does."""
    if request.param == "chromium":
        with request.getfixturevalue("ordinary_window").new_page() as page:
            yield ChromiumTab(page)
    elif FIREFOX:
        with running_firefox(tmp_path_factory.mktemp("firefox")) as firefox_tab:
            yield firefox_tab
    else:
        pytest.skip("Firefox is not installed. Set FIREFOX if it is not on the PATH.")


@pytest.fixture
def plugin(tab, script, stack):
    TokenFactory(stack).install(TENANT_ID, stack.haiilo.tenant_url)
    plugin = Plugin(tab, script, stack)
    with (
        WebServer(plugin.respond_as_haiilo) as haiilo,
        WebServer(plugin.respond) as site,
        WebServer(plugin.api.respond) as api,
    ):
        plugin.haiilo_url, plugin.url, plugin.api_url = haiilo.url, site.url, api.url
        yield plugin


@pytest.mark.parametrize(
    "call",
    [
        """text(client.fetch(file, { method: "POST", body: " voted" }))""",
        """text(client.fetch(new Request(file, { method: "POST", body: " voted" })))""",
        """(await api.post("/file", " voted")).data""",
    ],
)
def test_a_user_signs_in_and_a_401_is_retried_with_a_new_token(plugin, call):
    plugin.api.rejections_left = 1
    plugin.open_as("ann")

    assert plugin.run(call) == "ann voted"

    tokens = Counter(request.headers["authorization"] for request in plugin.api.requests)
    assert list(tokens.values()) == [1, 1]


@pytest.mark.parametrize(
    "call",
    [
        "text(client.fetch(file))",
        "text(client.fetch(new URL(file), { cache: undefined }))",
        "text(client.fetch(new Request(file)))",
        "text(client.fetch(file, new Request(file)))",
        "(await api.get('/file')).data",
    ],
)
def test_the_next_user_of_the_browser_gets_their_own_file(plugin, call):
    for user_id in ("ann", "bob"):
        plugin.open_as(user_id)
        assert plugin.run(call) == user_id


def test_the_retry_leaves_nothing_in_the_cache(plugin):
    plugin.api.rejections_left = 1
    plugin.open_as("ann")
    assert plugin.run("text(client.fetch(file))") == "ann"

    plugin.open_as("bob")

    assert plugin.run("text(client.fetch(file, { cache: 'force-cache' }))") == "bob"


def test_the_cache_is_used_only_by_a_call_that_chooses_a_cache_mode(plugin):
    plugin.open_as("ann")
    plugin.run("text(client.fetch(file, { cache: 'default' }))")

    plugin.open_as("bob")

    assert plugin.run("text(client.fetch(file, { cache: 'default' }))") == "ann"
    assert plugin.run("text(client.fetch(new Request(file, { cache: 'force-cache' })))") == "ann"
    assert plugin.run("(await api('/file', { fetchOptions: { cache: 'default' } })).data") == "ann"
    assert plugin.run("text(client.fetch(file))") == "bob"


def test_a_requests_referrer_policy_is_kept(plugin):
    plugin.open_as("ann")

    plugin.run("text(client.fetch(file))")
    plugin.run("text(client.fetch(new Request(file, { referrerPolicy: 'no-referrer' })))")

    assert ["referer" in request.headers for request in plugin.api.requests] == [True, False]


def test_axios_keeps_the_origin_check_and_the_cause_of_a_failed_sign_in(plugin):
    plugin.open_as("ann")
    assert "not in apiOrigins" in plugin.run(f"api.get('{plugin.url}').catch((e) => e.message)")

    plugin.open_as("ann", tenant_id="never-installed")

    assert plugin.run("api.get('/file').catch((e) => e.cause.reason)") == "not_installed"


@pytest.mark.parametrize("policy", ["connect-src 'self'", "default-src 'self'"])
def test_a_content_security_policy_that_blocks_the_exchange_is_named(plugin, policy):
    plugin.headers = {"Content-Security-Policy": policy}
    plugin.open_as("ann")

    for _ in range(2):
        reason, status, message = plugin.run(FAILURE)

        assert (reason, status) == ("unreachable", 0)
        assert "Content-Security-Policy" in message
        assert f"Add {plugin.service_url} to its connect-src" in message


def test_a_policy_that_does_not_block_the_exchange_is_not_blamed(plugin):
    statuses = iter([503, 200])

    def recovering_service(_):
        return WebResponse(next(statuses), b'{"access_token": "t", "expires_in": 900}', CORS)

    with WebServer(recovering_service) as service:
        plugin.service_url = service.url
        plugin.headers = {
            "Content-Security-Policy": f"connect-src {service.url}",
            "Content-Security-Policy-Report-Only": "connect-src 'none'; report-uri /reports",
        }
        plugin.open_as("ann")

        both = "[client.getToken(), fetch(file).catch(() => 'blocked')]"
        assert plugin.run(f"Promise.all({both})") == ["t", "blocked"]
