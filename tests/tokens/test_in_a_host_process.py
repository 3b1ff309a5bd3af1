"""Tests TokenVerifier under the conditions of a real back end: forks, shutdown, process pools and
firewalls.
"""

import copy
import pickle
import sys
import textwrap
import threading
import time

import pytest

from tests.support.commands import run
from tests.support.patience import PATIENT_PROGRAM
from tests.tokens.test_verifier import Served
from token_exchange.aws.calls import PermanentAwsError
from token_exchange.backend import Outage, Reason, Refusal
from token_exchange.backend.published_keys import NEW_KID_PAUSE_SECONDS
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import USER_ID


@pytest.fixture
def served(world):
    with Served(world) as server:
        yield server


def host_prints(served, program, first_line=PATIENT_PROGRAM):
    """Runs `program` in a new process, and returns the words that it prints.

    The program can use `verifier`, a valid `header`, and `report()`, which verifies the header.
    """
    start = f"""
        import atexit, os, threading
        from token_exchange.backend import Refusal, TokenVerifier
        verifier, header = TokenVerifier("{served.url}", "plugin-backend"), input()

        def report():
            try:
                print(verifier.verify(header).user_id, flush=True)
            except Refusal as refusal:
                print(refusal.status, flush=True)
    """
    source = first_line + textwrap.dedent(start) + textwrap.dedent(program)
    return run(sys.executable, "-c", source, input=served.header(), timeout=300).split()


@pytest.mark.parametrize(
    "program",
    [
        "threading.Thread(target=lambda: (threading.main_thread().join(), report())).start()",
        "atexit.register(report)",
    ],
)
def test_the_verifier_works_after_the_main_thread_has_ended(served, program):
    assert host_prints(served, program) == [USER_ID]


def test_the_package_can_be_imported_after_the_main_thread_has_ended():
    late_import = "print(__import__('token_exchange.backend').backend.TokenVerifier.__name__)"
    program = f"import atexit, threading; atexit.register(lambda: {late_import})"

    assert run(sys.executable, "-c", program).split() == ["TokenVerifier"]


def test_the_verifier_works_where_no_thread_can_be_started(served):
    no_room_for_a_stack = "threading.stack_size(2**60); report()"

    assert host_prints(served, no_room_for_a_stack) == [USER_ID]


def test_a_response_that_never_ends_holds_up_neither_a_request_nor_the_exit(served):
    def dripping(_request):
        yield b"HTTP/1.1 200 OK\r\n\r\n"
        for _ in range(1200):
            time.sleep(0.5)
            yield b" "

    served.response = dripping

    assert host_prints(served, "report()", first_line="") == ["503"]


def test_the_verifier_works_in_a_process_that_was_forked_during_a_fetch(served):
    jwks, fetching, forked = served.response, threading.Event(), threading.Event()

    def response(request):
        if request.path == "/wait-for-the-fetch":
            fetching.wait(120)
        elif not fetching.is_set():
            fetching.set()
            forked.wait(120)
        else:
            forked.set()  # Only the child process makes a second download.
        return jwks(request)

    served.response = response
    program = f"""
        import http.client, signal
        threading.Thread(target=report).start()
        connection = http.client.HTTPConnection("127.0.0.1", {served.port})
        connection.request("GET", "/wait-for-the-fetch")
        connection.getresponse()
        if os.fork() == 0:
            signal.alarm(120)
            report()
            os._exit(0)
        os.wait()
    """

    assert "".join(host_prints(served, program)) == USER_ID * 2


def test_the_cache_runs_on_real_time_even_if_it_is_first_imported_under_freezegun(served):
    """Django, for example, imports a project's views during the first test that makes a request."""
    jwks, responses = served.response, [WebResponse(503)]
    served.response = lambda request: responses.pop() if responses else jwks(request)
    program = f"""
        import datetime, time, freezegun
        header = input()
        with freezegun.freeze_time(datetime.datetime.now(datetime.UTC)):
            from token_exchange.backend import Outage, TokenVerifier
            verifier = TokenVerifier("{served.url}", "plugin-backend")
            try:
                verifier.verify(header)
            except Outage:
                time.sleep({NEW_KID_PAUSE_SECONDS})
                print(verifier.verify(header).user_id)
        print(verifier.verify(header).user_id)
    """
    source = PATIENT_PROGRAM + textwrap.dedent(program)

    output = run(sys.executable, "-c", source, input=served.header())

    assert output.split() == [USER_ID, USER_ID]


def test_the_verifier_gets_past_a_firewall_that_blocks_urllib(served):
    jwks = served.response
    served.response = lambda request: (
        WebResponse(403) if "python" in request.headers["user-agent"].lower() else jwks(request)
    )

    assert served.verdict(served.header()) == "ok"


def test_a_refusal_leaves_a_process_pool_working(served):
    program = """
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        def user_of(header):
            return verifier.verify(header).user_id

        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            print(pool.submit(user_of, None).exception().reason)
            print(pool.submit(user_of, header).result())
    """

    assert host_prints(served, program) == ["malformed_token", USER_ID]


@pytest.mark.parametrize(
    "refusal",
    [
        Refusal(Reason.TOKEN_EXPIRED, "Too late."),
        Outage(Reason.KEY_UNAVAILABLE, "No keys.", retry_after=7),
        PermanentAwsError(
            Reason.STORAGE_UNAVAILABLE, "Denied"
        ),  # read_api_credentials raises this.
    ],
)
def test_a_refusal_survives_pickle_and_copy(refusal):
    unpickled = pickle.loads(pickle.dumps(refusal))  # noqa: S301 - the test's own bytes

    for twin in (unpickled, copy.copy(refusal), copy.deepcopy(refusal)):
        assert (type(twin), str(twin), vars(twin)) == (type(refusal), str(refusal), vars(refusal))
        assert twin.reason is refusal.reason


def test_the_verifier_needs_only_pyjwt_and_cryptography(served):
    program = f"""
        import sys

        # cryptography itself needs cffi.
        INSTALLED = {{"token_exchange", "jwt", "cryptography", "_cffi_backend"}}

        class NothingElseIsInstalled:
            def find_spec(self, name, *_):
                if name.partition(".")[0] not in INSTALLED | sys.stdlib_module_names:
                    raise ModuleNotFoundError(name)

        sys.meta_path.insert(0, NothingElseIsInstalled())
        from token_exchange.backend import *
        print(TokenVerifier("{served.url}", "plugin-backend").verify(input()).user_id)
    """
    source = PATIENT_PROGRAM + textwrap.dedent(program)

    output = run(sys.executable, "-c", source, input=served.header())

    assert output.split() == [USER_ID]
