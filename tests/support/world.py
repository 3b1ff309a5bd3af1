"""Gives each test its own table, key host and clock, shared by the Lambda instances it starts."""

import atexit
import io
import json
import secrets
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import islice

from joserfc import jwt as jose
from joserfc.jwk import KeySet

from token_exchange.core.request_log import RequestLog
from token_exchange.handler import handle
from token_exchange.service import build_service
from token_exchange.settings import load_settings
from token_exchange_tools.common.web import FORM
from token_exchange_tools.local.simulator.haiilo import SimulatedHaiilo, new_key
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG, Emulator, running_emulator
from token_exchange_tools.local.stack.gateway import gateway_event
from token_exchange_tools.local.web_server import WebRequest
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.key_hosts import connect_directly

DOMAIN = "abc123.execute-api.eu-central-1.amazonaws.com"
SERVICE_URL = f"https://{DOMAIN}"
JSON = {"content-type": "application/json"}
SCHEDULE = {"source": "aws.events", "detail-type": "Scheduled Event", "detail": {}}


def rsa_key(name="haiilo"):
    return _key_named(name)


@cache
def _key_named(name):
    return new_key({"haiilo": 4096, "weak": 1024}.get(name, 2048))


@cache
def shared_emulator():
    """Returns the AWS emulator, which is started once for the whole process.

    A session fixture would be too slow, because mutmut runs a pytest session for each mutant.
    """
    running = ExitStack()
    atexit.register(running.close)
    return running.enter_context(running_emulator())


class Clock:
    """A fake clock, which moves only when a test calls `advance`."""

    def __init__(self):
        self.now = int(time.time())

    def __call__(self):
        return self.now

    def advance(self, seconds):
        self.now += seconds


@dataclass
class JsonResponse:
    status: int
    headers: dict
    body: dict

    @property
    def verdict(self):
        return f"{self.status} {self.body.get('reason', '')}".strip()

    @property
    def description(self):
        return self.body["error_description"]


class World:
    def __init__(self, emulator, aws, key_host, ca_file, signing_key_id):
        self.emulator, self.aws, self.key_host = emulator, aws, key_host
        self.clock = Clock()
        jku = key_host.publish(rsa_key().public_key())
        self.haiilo = SimulatedHaiilo(rsa_key(), jku, clock=self.clock)
        self.settings = {
            "POWERTOOLS_SERVICE_NAME": "our-stack",
            "TABLE_NAME": emulator.create_table(),
            "SIGNING_KEY_ID": signing_key_id,
            "ALLOWED_ISSUERS": "https://*.haiilo.app",
            "JKU_HOSTS": key_host.origin,
            "JKU_CA_BUNDLE": str(ca_file),
        }

    @cached_property
    def _dynamodb(self):
        return self.emulator.client("dynamodb", SETUP_CONFIG)

    def start(self, **settings):
        """Starts a new Lambda instance, whose caches are empty."""
        return Instance(self, self.settings | {name: str(v) for name, v in settings.items()})

    def deployment(self, **settings):
        aws = Aws(Emulator(self.aws.url).client, self.clock)
        return Deployment(aws, self.settings | settings, SERVICE_URL, connect=connect_directly)

    def operator(self, **settings):
        """Returns the read-write access to the stack that the CLI's operations need."""
        return self.deployment(**settings).read_write()

    def start_installed(self, **settings):
        instance = self.start(**settings)
        assert instance.event("install").verdict == "201"
        return instance

    def start_open(self, **settings):
        return self.start(REQUIRE_INSTALLATION="false", **settings)

    def signer(self, **changes):
        return replace(self.haiilo, **changes)

    def process_environment(self, **settings):
        return Emulator(self.aws.url).process_environment() | self.settings | settings

    def items(self, pk_prefix=""):
        items = self._dynamodb.scan(TableName=self.settings["TABLE_NAME"])["Items"]
        return [item for item in items if item["pk"]["S"].startswith(pk_prefix)]

    def copy_tenant(self, tenant_id, new_ids):
        """Creates many tenants by copying a table item, which is faster than installing them."""
        [item] = [i for i in self.items(f"tenant#{tenant_id}") if i["sk"]["S"] == "tenant"]
        copies = (item | {"pk": {"S": f"tenant#{id_}"}, "tenant_id": {"S": id_}} for id_ in new_ids)
        self.put_items(copies)

    def put_items(self, items):
        requests = ({"PutRequest": {"Item": item}} for item in items)
        while batch := list(islice(requests, 25)):
            self._dynamodb.batch_write_item(RequestItems={self.settings["TABLE_NAME"]: batch})

    def put_item(self, item):
        self._dynamodb.put_item(TableName=self.settings["TABLE_NAME"], Item=item)


class Instance:
    def __init__(self, world, settings, clients=None):
        self.world, self.settings = world, settings
        self.log = io.StringIO()
        request_log = RequestLog(f"test-{secrets.token_hex(8)}", self.log)
        self.clients = clients or Emulator(world.aws.url).client
        self.service = build_service(
            load_settings(settings), self.clients, request_log, world.clock
        )

    @cached_property
    def operator(self):
        """Returns the CLI's access to the stack, using this instance's settings."""
        return self.world.operator(**self.settings)

    def handler(self, event, context=None):
        return handle(self.service, event, context)

    def invoke(self, event):
        result = self.handler(event)
        return JsonResponse(result["statusCode"], result["headers"], json.loads(result["body"]))

    def request(self, method, path, body=b"", headers=None):
        return self.invoke(event_for(method, path, body, headers))

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def post(self, path, token):
        return self.request("POST", path, token_body(token), JSON)

    def post_form(self, path, token):
        return self.request("POST", path, f"token={token}".encode(), {"content-type": FORM})

    def hook(self, kind, claims=None, **signer):
        """Posts a lifecycle event as a form, as Haiilo does. The method `event` posts JSON."""
        return self.post_form(f"/lifecycle/{kind}", self.world.signer(**signer).token(kind, claims))

    def exchange(self, claims=None, **signer):
        return self.post("/auth/init", self.world.signer(**signer).token("init", claims))

    def event(self, kind, claims=None, **signer):
        return self.post(f"/lifecycle/{kind}", self.world.signer(**signer).token(kind, claims))

    def verified(self, response):
        """Returns the response's backend token, verified by an independent JWT library."""
        assert response.verdict == "200"
        return verify_with_joserfc(response.body["access_token"], self.jwks())

    def jwks(self):
        return self.get("/.well-known/jwks.json").body

    def log_lines(self):
        return [json.loads(line) for line in self.log.getvalue().splitlines()]

    def last_log_entry(self):
        return [line for line in self.log_lines() if line.get("message") == "attempt"][-1]

    def last_metrics(self):
        line = [line for line in self.log_lines() if "_aws" in line][-1]
        return {metric["Name"] for metric in line["_aws"]["CloudWatchMetrics"][0]["Metrics"]}


def event_for(method, path, body=b"", headers=None):
    return gateway_event(WebRequest(method, path, headers or {}, body), DOMAIN)


def token_body(token):
    return json.dumps({"token": token}).encode()


def verify_with_joserfc(token, jwks):
    return jose.decode(token, KeySet.import_key_set(jwks), algorithms=["RS256"])
