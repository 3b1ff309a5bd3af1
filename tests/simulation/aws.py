"""AWS for the simulation: real SDK clients, answered by the emulator's code in this process.

No socket and no thread is involved, so a seed always gives the same run.
"""

import json
from email.utils import formatdate
from types import SimpleNamespace

from botocore.awsrequest import AWSResponse
from botocore.exceptions import ConnectionClosedError
from ministack.services import dynamodb, kms

from token_exchange_tools.local.stack.emulator import Emulator
from token_exchange_tools.local.stack.template import properties_of, table_shape

WRITES = ("PutItem", "DeleteItem", "TransactWriteItems")

# Retries must hide these faults from users.
TRANSIENT_FAULTS = ("error", "throttled", "response lost")
LASTING_FAULTS = ("denied", "outage", "response lost, then outage", "arrives late")


class Aws:
    def __init__(self, clock):
        self._clock = clock
        self.clients, self.operators_clients = (
            {name: self._client(name) for name in ("dynamodb", "kms", "events")} for _ in range(2)
        )
        self.signing_key_id = self._create_key("SigningKeyA")
        self.secrets_key_id = self._create_key("SecretsKey")
        self.reset()

    def reset(self):
        dynamodb.reset()
        self.bus = []
        self.late_writes = []
        self._lagging = {}  # For each table, the old copy that its index shows, and until when.
        self._glitch, self._glitch_until = None, 0
        self._changed_during_glitch = set()
        # The simulation sets these. `before_call` may name a fault for the call.
        self.before_call = lambda operation, request: None
        self.after_write = lambda: None

    def create_table(self, name, items=()):
        self.direct("CreateTable", TableName=name, **table_shape())
        for item in items:
            self.direct("PutItem", TableName=name, Item=item)

    def items(self, table):
        return self.direct("Scan", TableName=table)["Items"]

    def delete_expired(self, table, now):
        for item in self.items(table):
            if "expires_at" in item and int(item["expires_at"]["N"]) < now:
                self.direct("DeleteItem", TableName=table, Key={k: item[k] for k in ("pk", "sk")})

    def let_the_index_lag(self, table, copy, seconds):
        self._lagging[table] = (copy, self._clock() + seconds)

    def shown_by_the_index_of(self, table):
        """Returns the name of the table, or of its old copy while the index lags."""
        copy, until = self._lagging.get(table, (None, 0))
        return copy if self._clock() < until else table

    def let_the_index_glitch(self, glitch, seconds):
        """For this long, the index omits or repeats each tenant that changes.

        DynamoDB replaces an index entry by a delete and a put, so a query can see none or both.
        """
        self._glitch, self._glitch_until = glitch, self._clock() + seconds
        self._changed_during_glitch = set()

    def land_late_writes(self):
        while self.late_writes:
            _emulate(dynamodb, *self.late_writes.pop(0))

    def direct(self, operation, service=dynamodb, **request):
        status, body = _emulate(service, operation, request)
        assert status == 200, body
        return body

    def _create_key(self, logical_id):
        kind = {name: properties_of(logical_id)[name] for name in ("KeySpec", "KeyUsage")}
        return self.direct("CreateKey", kms, **kind)["KeyMetadata"]["KeyId"]

    def _client(self, name):
        client = Emulator("http://127.0.0.1:9").client(name)  # Never dialled: `_send` answers.
        client.meta.events.register_last("before-send", self._send)
        return client

    def _send(self, request, **_):
        service, _, operation = request.headers["X-Amz-Target"].decode().partition(".")
        parameters = json.loads(request.body)
        fault = self.before_call(operation, parameters)
        if fault == "arrives late" and operation == "PutItem" and _is_about_keys(parameters):
            self.late_writes.append((operation, parameters))
        if fault and not fault.startswith("response lost"):
            return self._response(*_error(fault, operation))
        status, body = self._answer(service, operation, parameters)
        if operation in WRITES:
            self.after_write()
        if fault:
            raise ConnectionClosedError(endpoint_url=request.url)
        return self._response(status, body)

    def _response(self, status, body):
        content = SimpleNamespace(stream=lambda: [json.dumps(body).encode()])
        return AWSResponse("", status, {"Date": formatdate(self._clock(), usegmt=True)}, content)

    def _answer(self, service, operation, parameters):
        if operation == "PutEvents":
            matching = (e for e in parameters["Entries"] if e["Source"] == "haiilo-token-exchange")
            self.bus += [json.loads(entry["Detail"]) for entry in matching]
            return 200, {"Entries": [{"EventId": "taken"} for _ in parameters["Entries"]]}
        if "IndexName" in parameters:
            parameters |= {"TableName": self.shown_by_the_index_of(parameters["TableName"])}
        emulator = kms if service == "TrentService" else dynamodb
        status, body = _emulate(emulator, operation, parameters)
        if status == 200 and self._clock() < self._glitch_until:
            self._apply_glitch(parameters, body)
        return status, body

    def _apply_glitch(self, parameters, body):
        for write in parameters.get("TransactItems", ()):
            if (item := write.get("Put", {}).get("Item")) and item["sk"]["S"] == "tenant":
                self._changed_during_glitch.add(item["pk"]["S"])
        if "IndexName" in parameters:
            changed = [i for i in body["Items"] if i["pk"]["S"] in self._changed_during_glitch]
            others = [item for item in body["Items"] if item not in changed]
            body["Items"] = others if self._glitch == "omits" else changed + others + changed


def _is_about_keys(parameters):
    return parameters["Item"]["pk"] == {"S": "keys"}


def _error(fault, operation):
    if fault == "throttled" and operation == "TransactWriteItems":
        reasons = [{"Code": "ThrottlingError"}]
        return 400, {"__type": "TransactionCanceledException", "CancellationReasons": reasons}
    if fault == "throttled":
        return 400, {"__type": "ThrottlingException"}
    if fault in ("denied", "arrives late"):
        return 400, {"__type": "AccessDeniedException"}
    return 500, {"__type": "InternalServerError"}


def _emulate(service, operation, parameters):
    headers = {"x-amz-target": f"Service.{operation}"}
    handling = service.handle_request("POST", "/", headers, json.dumps(parameters).encode(), {})
    try:
        handling.send(None)  # The emulator's handlers are coroutines that never wait.
    except StopIteration as finished:
        status, _, body = finished.value
        return status, json.loads(body)
    raise AssertionError(f"The emulator's {operation} waits for something.")
