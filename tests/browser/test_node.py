"""The helper as a package, and the recipes for back ends in Node."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from tests.support.commands import ROOT, run
from token_exchange_tools.local.gateway import Gateway
from token_exchange_tools.simulator.haiilo import USER_ID
from token_exchange_tools.simulator.key_host import server_tls
from token_exchange_tools.web import WebReply, WebServer

EXAMPLES = ROOT / "examples"


def test_the_helpers_own_tests_pass():
    output = run(
        "node", "--test", "--test-reporter=tap", Path(__file__).with_name("helper.test.js")
    )

    assert "# fail 0\n" in output
    assert "# pass 0\n" not in output


def test_the_helper_installs_from_the_repo_with_types_that_fit_the_adapter(tmp_path):
    adapter = EXAMPLES / "plugin/node_modules/@coyoapp/plugin-adapter/build/main/index.js"
    (tmp_path / "package.json").write_text('{"type": "module"}')
    (tmp_path / "use.ts").write_text(f"""
        import type {{ PluginAdapter }} from "{adapter}";
        import {{ createTokenClient }} from "haiilo-token-client";
        declare const adapter: PluginAdapter;
        const token: string = await createTokenClient({{ adapter, serviceUrl: "" }}).getToken();
        // @ts-expect-error
        createTokenClient({{ adapter }});
    """)

    run("npm", "install", "--offline", "--install-links", ROOT / "browser", cwd=tmp_path)

    tsc = [EXAMPLES / "plugin/node_modules/.bin/tsc", "--noEmit", "--strict", "--target", "es2022"]
    run(*tsc, "--module", "nodenext", "use.ts", cwd=tmp_path)
    program = "import('haiilo-token-client').then(module => console.log(...Object.keys(module)))"
    assert run("node", "-e", program, cwd=tmp_path) == "TokenExchangeError createTokenClient\n"


def test_the_guides_install_survives_npm_ci_on_another_machine(tmp_path):
    guide = (ROOT / "docs/plugin-guide.md").read_text()
    [block] = [b for b in re.findall(r"```sh\n(.*?)```", guide, re.DOTALL) if "npm pack" in b]
    checkout, project, elsewhere = (
        tmp_path / name for name in ("checkout", "project", "elsewhere")
    )
    shutil.copytree(ROOT / "browser", checkout / "browser")
    project.mkdir()
    (project / "package.json").write_text('{"type": "module"}')
    run("sh", "-ec", block.replace("path/to/haiilo-token-exchange", str(checkout)), cwd=project)

    shutil.copytree(project, elsewhere, ignore=shutil.ignore_patterns("node_modules"))
    for folder in (checkout, project):
        shutil.rmtree(folder)
    run("npm", "ci", "--cache", tmp_path / "empty-cache", cwd=elsewhere)

    program = "import('haiilo-token-client').then(m => console.log(typeof m.createTokenClient))"
    assert run("node", "-e", program, cwd=elsewhere) == "function\n"


@pytest.mark.parametrize("recipe", ["verify-jose.js", "verify-aws-jwt.js"])
class TestRecipe:
    @pytest.fixture
    def server(self, authority):
        # aws-jwt-verify fetches over HTTPS only.
        with WebServer(None, tls=server_tls(authority)) as server:
            yield server

    def verdicts(self, world, server, recipe, cases):
        program = f"""
            import {{ makeVerifier }} from "./{recipe}";
            for (const [audience, token] of {json.dumps(cases)}) {{
                const verify = makeVerifier("{server.url}", audience);
                console.log(await verify(token).then((claims) => claims.sub, (e) => e.status));
            }}
        """
        trusting = os.environ | {"NODE_EXTRA_CA_CERTS": world.settings["JKU_CA_BUNDLE"]}
        node = {"input": program, "cwd": EXAMPLES / "backend", "env": trusting}
        return run("node", "--input-type=module", **node).split()

    def test_it_takes_our_tokens_and_no_others(self, world, server, recipe):
        function = world.start_open(TOKEN_ISSUER=server.url)
        server.respond = Gateway(function.handler)
        token, other = (function.exchange().body["access_token"] for _ in range(2))
        spliced = other.rpartition(".")[0] + "." + token.rpartition(".")[2]
        unknown_key = world.signer(algorithm="RS256").sign({"iss": server.url}, {"kid": "other"})
        cases = [("plugin-backend", token), ("another-api", token)]
        cases += [("plugin-backend", bad) for bad in (spliced, unknown_key, "a.b.c", None)]

        assert self.verdicts(world, server, recipe, cases) == [USER_ID] + ["401"] * 5

    @pytest.mark.parametrize(
        "reply", [WebReply(503), WebReply(200, b"<html>"), WebReply(200, b"{}"), []]
    )
    def test_it_tells_an_outage_from_a_bad_token(self, world, server, recipe, reply):
        token = world.start_open(TOKEN_ISSUER=server.url).exchange().body["access_token"]
        server.respond = lambda _: reply

        assert self.verdicts(world, server, recipe, [("plugin-backend", token)]) == ["503"]
