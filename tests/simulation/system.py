"""The real handler on several instances, and the real commands, over one table and one clock."""

import io
import json
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

import trustme

from tests.simulation.aws import Aws
from tests.support.commands import run_cli
from tests.support.world import SCHEDULE, event_for, rsa_key
from token_exchange.core.request_log import RequestLog
from token_exchange.handler import handle
from token_exchange.prefetch import Prefetch
from token_exchange.service import build_service
from token_exchange.settings import load_settings
from token_exchange_tools.common.web import FORM, WebResponse
from token_exchange_tools.local.simulator.haiilo import SimulatedHaiilo
from token_exchange_tools.local.simulator.key_host import KeyHost, haiilo_key_document
from token_exchange_tools.operations.stack.aws import Aws as OperatorsAws
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.key_hosts import connect_directly

INSTANCES = 3
# Half past a second, so that the milliseconds within a step never reach the next one.
START = 1_900_000_000.5


class System:
    def __init__(self, key_host, ca_file, folder):
        self.aws, self.key_host, self.folder = Aws(self.clock), key_host, folder
        self.now, self._ca_file = START, ca_file
        self.audit_log = _AuditLog()
        self._request_log = RequestLog("simulation", _FunctionLog(self.audit_log))
        key_host.paths["/key"] = self._serve_key

    def reset(self, **settings):
        self.aws.reset()
        self.key_host.requests.clear()
        self.now, self.operators_clock_error = START, 0
        self.served = "k1"  # Or another key's name, "nothing" or "errors".
        self.on_download = lambda target, served: None
        self.settings = {
            "SIGNING_KEY_ID": self.aws.signing_key_id,
            "SECRETS_KEY_ID": self.aws.secrets_key_id,
            "EVENT_BUS_NAME": "default",
            "ADMIN_API": "true",
            "POWERTOOLS_SERVICE_NAME": "simulation",
            "ALLOWED_ISSUERS": "https://*.haiilo.app",
            "JKU_HOSTS": self.key_host.origin,
            "JKU_CA_BUNDLE": str(self._ca_file),
        }
        self._tables = 0
        self.deploy(TABLE_NAME=self.new_table(), **settings)

    def clock(self):
        return self.now

    def new_table(self, items=()):
        self._tables += 1
        self.aws.create_table(f"table-{self._tables}", items)
        return f"table-{self._tables}"

    def items(self):
        return self.aws.items(self.settings["TABLE_NAME"])

    def let_the_index_lag(self, seconds):
        self.aws.let_the_index_lag(
            self.settings["TABLE_NAME"], self.new_table(self.items()), seconds
        )

    def change_rule_as_755f998(self, tenant_url, verb):
        """Writes as that release's CLI did: it replaces the whole item, without timestamps."""
        key = {"pk": {"S": f"issuer#{tenant_url}"}, "sk": {"S": "access"}}
        table = self.settings["TABLE_NAME"]
        new = {"standing": {"S": "undecided"}, "codes": {"L": []}, "revision": {"N": "0"}}
        stored = self.aws.direct("GetItem", TableName=table, Key=key).get("Item", new)
        codes = [] if verb == "unpair" else stored["codes"]["L"]
        item = key | {
            "format_version": {"N": "1"},
            "standing": stored["standing"] if verb == "unpair" else {"S": f"{verb}ed"},
            "codes": {"L": [{"M": {n: c["M"][n] for n in ("digest", "ends_at")}} for c in codes]},
            "revision": {"N": str(int(stored["revision"]["N"]) + 1)},
        }
        self.aws.direct("PutItem", TableName=table, Item=item)

    def delete_expired(self):
        self.aws.delete_expired(self.settings["TABLE_NAME"], self.now)

    def deploy(self, **settings):
        self.settings |= {name: str(value) for name, value in settings.items()}
        self._loaded = load_settings(self.settings)
        self._instances = {}

    def stop(self, instance):
        self._instances.pop(instance, None)

    def sign(self, key, target, tenant_url, tenant, kind, claims):
        jku = self.key_host.origin + target
        return SimulatedHaiilo(rsa_key(key), jku, tenant_url, tenant, clock=self.clock).token(
            kind, claims
        )

    def post(self, instance, path, token):
        """Posts the token, and returns the reason for its refusal, or "ok"."""
        event = event_for("POST", path, f"token={token}".encode(), {"content-type": FORM})
        return json.loads(handle(self._instance(instance), event)["body"]).get("reason", "ok")

    def admin(self, instance, request):
        return handle(self._instance(instance), request)

    def scheduled_run(self, instance):
        handle(self._instance(instance), SCHEDULE)

    def self_check(self, instance):
        handle(self._instance(instance), {"self_check": True})

    def command(self, *arguments):
        return run_cli(*arguments, "--json")

    def deployment(self, *_):
        def client(service, _config):
            return self.aws.operators_clients[service]

        aws = OperatorsAws(client, lambda: self.now + self.operators_clock_error)
        return Deployment(aws, self.settings, "", self.audit_log, connect=connect_directly)

    def _instance(self, number):
        if number not in self._instances:
            service = build_service(
                self._loaded, self.aws.clients.get, self._request_log, self.clock
            )
            Prefetch(self._loaded.resources, self.aws.clients.get).deliver_to(service)
            self._instances[number] = service
        return self._instances[number]

    def _serve_key(self, request):
        self.on_download(request.target, self.served)
        if self.served in ("nothing", "errors"):
            return WebResponse(404 if self.served == "nothing" else 500)
        return WebResponse.of_json(key_document(self.served))


@cache
def key_document(name):
    return haiilo_key_document(rsa_key(name).public_key())


class _AuditLog:
    def __init__(self):
        self.entries = []

    def caller(self):
        return "simulation"

    def append(self, lines):
        self.entries += [json.loads(line) for _, line in lines]


class _FunctionLog(io.StringIO):
    """Keeps the function's audit entries, and discards its other lines."""

    def __init__(self, audit_log):
        super().__init__()
        self._audit_log = audit_log

    def write(self, text):
        if text.startswith('{"message": "decision"'):
            self._audit_log.append([(0, text)])
        return len(text)


def _at_once(work, *arguments):
    done = Future()
    try:
        done.set_result(work(*arguments))
    except Exception as error:  # noqa: BLE001 - a future carries whatever its work raised
        done.set_exception(error)
    return done


@contextmanager
def running_system():
    with ExitStack() as running:
        folder, authority = Path(running.enter_context(TemporaryDirectory())), trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        system = System(running.enter_context(KeyHost(authority)), folder / "ca.pem", folder)
        real_sleep, simulating = time.sleep, threading.current_thread()

        def sleep(seconds):
            if threading.current_thread() is simulating:
                system.now += int(seconds)  # The short pauses between retries take no time.
            else:
                real_sleep(seconds)

        # Replace threads, pauses and deadlines, so that the simulation controls all timing.
        for name, stand_in in {
            "time.sleep": sleep,
            "token_exchange.core.deadline.time": SimpleNamespace(monotonic=system.clock),
            "token_exchange.core.deadline._workers": lambda _: SimpleNamespace(submit=_at_once),
            "token_exchange_tools.operations.stack.batches._AT_A_TIME": 1,
            "token_exchange_tools.operations.stack.retries._PAUSES": (0, 0),
            "token_exchange_tools.operations.table.directory._PAUSES_FOR_THE_INDEX": (0, 0),
            "token_exchange_tools.cli.stack_options.discover_deployment": system.deployment,
        }.items():
            running.enter_context(patch(name, stand_in))
        yield system
