"""Runs the real `sam deploy` against the AWS emulator, and tests the deployed stack."""

import json
import secrets
import subprocess
import sys

import pytest
from joserfc.errors import JoseError

from tests.support.commands import COMMAND, ROOT, copy_checkout, run
from tests.support.keys import jwk_of
from tests.support.world import JSON, event_for, rsa_key, token_body, verify_with_joserfc
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL, SimulatedHaiilo
from token_exchange_tools.local.simulator.key_host import server_tls
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.web_server import WebServer


class Stack:
    """A stack on the emulator.

    It trusts only a key host on loopback. The simulated Haiilo's tokens have no `jku`, and are
    verified with a pinned key.
    """

    def __init__(self, emulator, checkout, key_host):
        self.name = f"test-{secrets.token_hex(4)}"
        self.haiilo = SimulatedHaiilo(rsa_key(), jku=None)
        self.key_host = key_host
        self._emulator, self._checkout = emulator, checkout
        self.deploy(
            PinnedKeysFile="config/pins.json", JkuHosts=key_host.origin, JkuCaBundle="config/ca.pem"
        )

    def run(self, *command, **options):
        environment = self._emulator.process_environment()
        return run(*command, cwd=self._checkout, env=environment, **options)

    def deploy(self, *flags, **parameters):
        overrides = [f"{name}={value}" for name, value in parameters.items()]
        self.run(
            "sam", "deploy", "--stack-name", self.name, *flags, "--parameter-overrides", *overrides
        )
        [stack] = self.client("cloudformation").describe_stacks(StackName=self.name)["Stacks"]
        self.outputs = {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]}

    def doctor(self):
        """Runs `doctor --stack`, and returns each step's detail, keyed by (name, passed)."""
        function = self.client("lambda").get_function(FunctionName=self.outputs["FunctionName"])
        # Make sure that this test stays on loopback. With other settings, the function would
        # contact Haiilo's real key host, and the CLI would contact the emulated stack's invented
        # URL.
        assert (
            function["Configuration"]["Environment"]["Variables"]["JKU_HOSTS"]
            == self.key_host.origin
        )
        assert self.outputs["Issuer"].startswith("https://127.0.0.1:")
        trust = {"SSL_CERT_FILE": str(self._checkout / "src/config/ca.pem")}
        result = subprocess.run(
            [*COMMAND, "doctor", "--stack", self.name, "--json"],
            env=self._emulator.process_environment() | trust,
            capture_output=True,
        )
        report = json.loads(result.stdout)
        assert result.returncode == (0 if report["ok"] else 1)
        return {(step["name"], step["ok"]): step["detail"] for step in report["steps"]}

    def client(self, service):
        return self._emulator.client(service, SETUP_CONFIG)

    def handler(self, event):
        response = self.client("lambda").invoke(
            FunctionName=self.outputs["FunctionName"], Payload=json.dumps(event)
        )
        return json.load(response["Payload"])

    def invoke(self, *request, expect=(200, 201)):
        result = self.handler(event_for(*request))
        assert result.get("statusCode") in expect, result
        return json.loads(result["body"])

    def post(self, path, kind):
        return self.invoke("POST", path, token_body(self.haiilo.token(kind)), JSON)

    def token(self):
        return self.post("/auth/init", "init")["access_token"]

    def jwks(self):
        return self.invoke("GET", "/.well-known/jwks.json")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory, emulator, authority):
    """A built copy of the repository, with a pinned key and a CA certificate in src/config/."""
    folder = copy_checkout(tmp_path_factory.mktemp("checkout"))
    (folder / "src/config").mkdir(exist_ok=True)
    (folder / "src/config/pins.json").write_text(json.dumps([{"issuer": ".*", "keys": [jwk_of()]}]))
    authority.cert_pem.write_to_path(folder / "src/config/ca.pem")
    run("sam", "build", cwd=folder, env=emulator.process_environment())
    return folder


@pytest.fixture
def stack(emulator, checkout, foreign_host):
    stack = Stack(emulator, checkout, foreign_host)
    # Allow the first tenant, following the steps in docs/guides/deploy.md.
    stack.invoke(
        "POST",
        "/lifecycle/install",
        f"token={stack.haiilo.token('install')}".encode(),
        expect=(400,),
    )
    assert TENANT_URL in stack.run(*COMMAND, "tenants", "waiting", "--stack", stack.name)
    stack.run(*COMMAND, "tenants", "allow", TENANT_URL, "--stack", stack.name)
    stack.post("/lifecycle/install", "install")
    yield stack
    # Deleting the stack also stops the process in which the emulator runs the function.
    stack.client("cloudformation").delete_stack(StackName=stack.name)


def test_an_installation_survives_an_update_and_the_stacks_deletion(stack):
    before = stack.token()
    table = stack.outputs["TableName"]

    stack.deploy(
        *("--config-env", "prod", "--no-confirm-changeset"),
        TokenAudience="polls",
        PluginOrigins="https://plugin.example.com,http://localhost:5173",
        ApiAccess="true",
        EventBusName="default",
        Dashboard="true",
        AlarmTopicArn=stack.client("sns").create_topic(Name="alarms")["TopicArn"],
        DomainName="auth.example.com",
        CertificateArn="arn:aws:acm:eu-central-1:000000000000:certificate/abc",
    )

    claims = verify_with_joserfc(stack.token(), stack.jwks()).claims
    assert (claims["aud"], claims["iss"]) == ("polls", stack.outputs["Issuer"])
    assert stack.outputs["ExchangeUrl"] == "https://auth.example.com/auth/init"
    assert verify_with_joserfc(before, stack.jwks()).claims["tenant_id"] == TENANT_ID
    assert len(stack.client("cloudwatch").describe_alarms()["MetricAlarms"]) == 7

    stack.post("/lifecycle/access_token", "access_token")
    on_stack = ["--stack", stack.name, "--json"]
    tenant = json.loads(stack.run(*COMMAND, "tenants", "show", TENANT_ID, *on_stack))
    assert tenant["installations"][0]["has_credentials"]
    report = stack.run(*COMMAND, "inspect", "-", *on_stack, input=stack.haiilo.token("init"))
    assert "key source: pinned" in report

    stack.client("cloudformation").delete_stack(StackName=stack.name)
    stack.client("cloudformation").get_waiter("stack_delete_complete").wait(
        StackName=stack.name, WaiterConfig={"Delay": 1}
    )
    assert stack.client("dynamodb").scan(TableName=table)["Count"] > 0


def test_refusals_tells_why_an_install_failed(stack):
    token = stack.haiilo.token("install", {"pluginId": None})
    stack.invoke("POST", "/lifecycle/install", f"token={token}".encode(), expect=(400,))

    report = stack.run(*COMMAND, "refusals", "--stack", stack.name)

    assert "1 x missing_claim  /lifecycle/install" in report
    assert "The token has no 'pluginId'" in report
    log = stack.client("logs").filter_log_events(logGroupName=stack.outputs["LogGroupName"])
    assert any("missing_claim" in event["message"] for event in log["events"])


def test_doctor_needs_only_the_stacks_name(stack, authority):
    jku = stack.key_host.publish(rsa_key("other").public_key())
    stack.run(*COMMAND, "keys", "add", jku, "--stack", stack.name)
    # The emulator's API Gateway has no routes, so put the local gateway in front of the deployed
    # function.
    with WebServer(Gateway(stack.handler), tls=server_tls(authority)) as gateway:
        stack.deploy(TokenIssuer=gateway.url, ApiAccess="true", EventBusName="default")
        # Warm the function up, so that `doctor` does not time the emulator's cold start.
        stack.jwks()

        steps = stack.doctor()

        assert {ok for _, ok in steps} == {True}
        assert steps["Key host", True] == jku
        for name in ("KMS: secrets key", "Event bus", "The JWKS verifies the signature"):
            assert (name, True) in steps
        assert "jku_not_allowed" not in stack.run(*COMMAND, "refusals", "--stack", stack.name)

    stack.deploy(PinnedKeysFile="config/misspelt.json")
    assert "PINNED_KEYS_FILE is not valid" in stack.doctor()["The function's self-check", False]


def test_a_rotation_refuses_no_token(stack):
    """At each step, a back end may still hold a token or a cached JWKS from the previous step."""
    kids = []
    old_token, old_jwks = stack.token(), stack.jwks()
    first_token = old_token

    for stage in ("A-publish-B", "B-publish-A", "B", "B-publish-A", "A-publish-B", "A"):
        stack.deploy(SigningKeys=stage)
        token, jwks = stack.token(), stack.jwks()

        for each in (old_token, token):
            assert (
                verify_with_joserfc(each, old_jwks).claims == verify_with_joserfc(each, jwks).claims
            )
            assert stack.invoke("GET", "/auth/me", b"", {"authorization": f"Bearer {each}"})
        kids.append(verify_with_joserfc(token, jwks).header["kid"])
        assert len(jwks["keys"]) == (2 if "publish" in stage else 1)
        old_token, old_jwks = token, jwks

    assert [kids.index(kid) for kid in kids] == [0, 1, 1, 1, 4, 4]  # The second A is a new key.
    with pytest.raises(JoseError):
        verify_with_joserfc(first_token, stack.jwks())


def test_the_sign_up_example_works_once_the_admin_api_is_on(stack, emulator):
    def update_customer(order, is_paid):
        call = f"sign_up.update_customer({TENANT_URL!r}, {order!r}, {is_paid})"
        function = {"TOKEN_EXCHANGE_FUNCTION": stack.outputs["FunctionArn"]}
        environment = emulator.process_environment() | function
        program = f"import sign_up; print({call})"
        return run(
            sys.executable, "-Bc", program, cwd=ROOT / "examples/sign-up", env=environment
        ).strip()

    def sign_in(code, expect):
        token = stack.haiilo.token("init", {"cfg.pairingCode": code})
        stack.invoke("POST", "/auth/init", token_body(token), JSON, expect=(expect,))

    assert stack.handler({"admin": "block", "tenant_url": TENANT_URL})["reason"] == "admin_api_off"
    stack.deploy(AdminApi="true", InstallationCacheSeconds=0)

    code = update_customer("order 1", True)
    assert update_customer("order 1", True) not in (code, "None")
    sign_in(code, 200)
    sign_in(None, 403)
    update_customer("order 1", False)
    sign_in(code, 403)
    assert update_customer("order 2", True) == "None"
    sign_in(code, 200)

    printed = stack.run(*COMMAND, "tenants", "history", TENANT_URL, "--stack", stack.name, "--json")
    assert [(e["command"], e.get("reference")) for e in json.loads(printed)["history"]] == [
        ("tenants allow", None),
        *[("admin pair", "order 1")] * 2,
        ("admin block", "order 1"),
        ("admin allow", "order 2"),
    ]
    assert json.loads(stack.outputs["EventPattern"])["detail"] == {"service": [stack.name]}
