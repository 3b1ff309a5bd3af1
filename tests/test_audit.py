import hashlib
import json
import subprocess
import sys

import pytest

from tests.support.aws_proxy import denied
from tests.support.world import JSON, event_for, rsa_key, token_body
from token_exchange_tools.simulator.haiilo import TENANT_ID, TENANT_URL

PERSONAL = {"ctx.userName": "Test Username", "ctx.userEmail": "user@example.com"}


def test_an_attempt_leaves_one_audit_line(function, world):
    token = world.haiilo.token("init")
    event = event_for("POST", "/auth/init", token_body(token), JSON)
    lines_before = len(function.log_lines())

    function.invoke(event)

    audit, metrics = function.log_lines()[lines_before:]
    expected = {
        "route": "/auth/init",
        "outcome": "issued",
        "issuer": TENANT_URL,
        "tenant_id": TENANT_ID,
        "key_source": "memory",
        "token_hash": hashlib.sha256(token.rpartition(".")[0].encode()).hexdigest(),
        "request_id": event["requestContext"]["requestId"],
    }
    assert expected.items() <= audit.items()
    assert metrics["_aws"]["CloudWatchMetrics"][0]["Dimensions"] == [["service"]]
    assert function.last_metrics() == {"Issued"}


def test_a_forgers_claims_stay_out_of_the_log(function):
    function.exchange(key=rsa_key("forger"))

    audit = function.last_attempt()
    assert (audit["outcome"], audit["reason"]) == ("refused", "bad_signature")
    assert not {"issuer", "tenant_id"} & audit.keys()
    assert function.last_metrics() == {"Refused"}


@pytest.mark.parametrize(
    ("call", "metric"), [("kms:Sign", "SigningFailed"), ("dynamodb:PutItem", "StorageFailed")]
)
def test_an_outage_is_counted_and_its_cause_logged(function, world, call, metric):
    world.aws.inject(call, denied)

    function.exchange()

    assert function.last_metrics() == {"Failed", metric}
    assert "failed (AccessDeniedException)" in function.log.getvalue()


def test_a_bug_is_logged_without_its_message(world):
    function = world.start()
    event = event_for("GET", "/health")

    class Unreadable(dict):
        def items(self):
            raise RuntimeError("holds-a-token")

    answer = function.invoke(event | {"headers": Unreadable(a="b")})

    assert answer.verdict == "500 internal_error"
    assert "RuntimeError" in function.log.getvalue()
    assert "holds-a-token" not in function.log.getvalue() + json.dumps(answer.body)


def test_the_loudest_log_holds_no_token_name_or_address(world, tmp_path):
    init = world.haiilo.token("init", PERSONAL)
    posts = [
        ("/lifecycle/install", world.haiilo.token("install", PERSONAL)),
        ("/auth/init", init),
        ("/auth/init", init),
        ("/auth/init", world.haiilo.token("save", PERSONAL)),
        ("/auth/init", world.signer(key=rsa_key("forger")).token("init", PERSONAL)),
        (f"/{init}", init),
    ]
    program = (
        "import json, logging, sys; logging.basicConfig(level=logging.DEBUG);"
        "from token_exchange.app import handler;"
        "json.dump([handler(e, None) for e in json.load(sys.stdin)], open(sys.argv[1], 'w'))"
    )
    loudest = {
        "POWERTOOLS_LOG_LEVEL": "DEBUG",
        "POWERTOOLS_DEBUG": "true",
        "POWERTOOLS_LOGGER_LOG_EVENT": "true",
    }

    log = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "replies"],
        input=json.dumps([event_for("POST", p, token_body(t), JSON) for p, t in posts]),
        env=world.process_environment(TOKEN_CLAIMS="ctx.*", **loudest),
        stderr=subprocess.STDOUT,
        text=True,
    )

    replies = json.loads((tmp_path / "replies").read_text())
    assert [reply["statusCode"] for reply in replies] == [201, 200, 401, 401, 401, 404]
    assert log.count('"token_hash"') == 5
    tokens = [json.loads(replies[1]["body"])["access_token"], *(token for _, token in posts)]
    parts = [part[:40] for token in tokens for part in token.split(".")[1:]]
    for secret in (*parts, *PERSONAL.values(), "Signature"):
        assert secret not in log
