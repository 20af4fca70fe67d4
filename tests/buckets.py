"""A mock S3 on loopback that can be made to fail, dawdle and list in short pages."""

import logging
import random
import re
import socket
import threading
import time
from contextlib import contextmanager

from moto.server import create_backend_app
from werkzeug.serving import make_server

VARIABLES = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "no_proxy": "127.0.0.1",
}
_ERRORS = {
    "error": (500, "InternalError"),
    "busy": (503, "SlowDown"),
    "deny": (403, "AccessDenied"),
}
PASSING_FAULTS = ("error", "busy", "hang up", "lose the reply", "cut the reply")


class MockBucket:
    """`fault(method, path)` names what is to go wrong with a request, or the seconds it waits."""

    def __init__(self):
        self._moto, self.port = create_backend_app("s3"), None
        self.name = f"bucket-{random.SystemRandom().getrandbits(32)}"
        self.fault, self.page = lambda method, path: None, 1000
        self.requests = self.faults = 0
        self._direct("PUT", "")

    def uri(self, key, login=""):
        """With the region and the endpoint in it, Arrow asks nobody else where the bucket is."""
        options = f"region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{self.port}"
        return f"s3://{login}{self.name}/{key}?{options}"

    def _direct(self, method, key, content=None):
        client, signed = self._moto.test_client(), {"Authorization": "dummy"}
        reply = client.open(f"/{self.name}/{key}", method=method, data=content, headers=signed)
        assert reply.status_code == 200, reply.text
        return reply.data

    def put(self, key, content):
        self._direct("PUT", key, content)

    def get(self, key):
        return self._direct("GET", key)

    def keys(self, prefix=""):
        listing = self._direct("GET", f"?list-type=2&max-keys=100000&prefix={prefix}").decode()
        return re.findall(r"<Key>([^<]*[^/<])</Key>", listing)

    def fail_at_random(self, share, seed=0, slow=0.0):
        rng = random.Random(seed)

        def fault(method, path):
            draw = rng.random()
            if draw < share:
                return rng.choice(PASSING_FAULTS)
            return rng.uniform(0.5, 5) if draw > 1 - slow else None

        self.fault = fault

    def __call__(self, environ, start_response):
        fault = self.fault(environ["REQUEST_METHOD"], environ["PATH_INFO"])
        self.requests += 1
        self.faults += isinstance(fault, str)
        query = environ["QUERY_STRING"]
        environ["QUERY_STRING"] = query.replace("max-keys=1000", f"max-keys={self.page}")
        if isinstance(fault, int | float):
            time.sleep(fault)
        if fault in _ERRORS:
            status, code = _ERRORS[fault]
            start_response(f"{status} {code}", [("Content-Type", "application/xml")])
            yield f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
            return
        reply = b"" if fault == "hang up" else b"".join(self._moto(environ, start_response))
        if fault == "cut the reply" and reply:
            yield reply[: len(reply) // 2]
        if fault in PASSING_FAULTS:
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            raise ConnectionResetError
        yield reply


@contextmanager
def mock_bucket(certificate=None):
    """Over TLS, given the files of a certificate for localhost and of its key."""
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    bucket = MockBucket()
    server = make_server("127.0.0.1", 0, bucket, threaded=True, ssl_context=certificate)
    bucket.port = server.server_port
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield bucket
    finally:
        server.shutdown()
        server.server_close()
