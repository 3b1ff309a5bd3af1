"""The helper as a package, and the recipes for back ends in Node."""

import json
import os
import ssl
from pathlib import Path

import pytest

from tests.support.commands import ROOT, run
from token_exchange_tools.local.gateway import Gateway
from token_exchange_tools.simulator.haiilo import USER_ID
from token_exchange_tools.web import WebServer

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


@pytest.mark.parametrize("recipe", ["verify-jose.js", "verify-aws-jwt.js"])
def test_a_recipe_takes_our_tokens_and_no_others(world, authority, recipe):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)  # aws-jwt-verify fetches over HTTPS only.
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    with WebServer(None, tls=tls) as server:
        function = world.start_open(TOKEN_ISSUER=server.url)
        server.respond = Gateway(function.handler)
        token, other = (function.exchange().body["access_token"] for _ in range(2))
        spliced = other.rpartition(".")[0] + "." + token.rpartition(".")[2]
        cases = [("plugin-backend", token), ("another-api", token), ("plugin-backend", spliced)]
        program = f"""
            import {{ makeVerifier }} from "./{recipe}";
            for (const [audience, token] of {json.dumps(cases)}) {{
                const verify = makeVerifier("{server.url}", audience);
                console.log(await verify(token).then((claims) => claims.sub, () => "refused"));
            }}
        """
        trusting = os.environ | {"NODE_EXTRA_CA_CERTS": world.settings["JKU_CA_BUNDLE"]}

        output = run(
            "node", "--input-type=module", input=program, cwd=EXAMPLES / "backend", env=trusting
        )

    assert output.split() == [USER_ID, "refused", "refused"]
