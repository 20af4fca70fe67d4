"""As much of Google Cloud Storage's JSON API as Arrow's client uses, on loopback.

It has a process of its own, since Arrow keeps Python's lock during a file's first request.
"""

import http.client
import itertools
import json
import logging
import re
import socket
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager

from werkzeug import Request, Response
from werkzeug.serving import make_server

_ROUTE = re.compile(r"(/upload|/mock)?/storage/v1/b/([^/]+)(/o)?(?:/(.+))?")
_NATIVE_SECONDS = 0.05
"""The client's time for retries of its own. Each fault outlasts it, so that all reach our code."""


class MockGcsBucket:
    def __init__(self, port):
        self.name, self._port = f"bucket-{uuid.uuid4().hex}", port
        self.fail_in_turn(None)

    def uri(self, key):
        """Anonymous, so that Arrow looks for no credentials."""
        options = f"endpoint_override=127.0.0.1:{self._port}&retry_limit_seconds={_NATIVE_SECONDS}"
        return f"gs://anonymous@{self.name}/{key}?scheme=http&{options}"

    def _direct(self, method, path, content=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self._port)) as connection:
            connection.request(method, f"/mock/storage/v1/b/{self.name}{path}", content)
            return json.load(connection.getresponse())

    def put(self, key, content, stored_size=""):
        """An object that was uploaded as gzip-encoded is smaller than what is served."""
        self._direct("PUT", f"/o/{key}?size={stored_size}", content)

    def fail_in_turn(self, *faults, of=""):
        """Each is a status, "hang up", "cut the reply" or None, for requests that match `of`."""
        self._direct("PUT", "", json.dumps([faults, of]))

    @property
    def requests(self):
        return self._direct("GET", "")


def _as_json(content, status=200):
    return Response(json.dumps(content), status, mimetype="application/json")


def _error(status, message):
    return _as_json({"error": {"code": status, "message": message}}, status)


class _Bucket:
    def __init__(self, name):
        self.name, self.objects, self.uploads, self.requests = name, {}, [], 0
        self.faults, self.failing = itertools.repeat(None), ""
        self.sizes = {}

    def set_up(self, request, name):
        if name:
            self.objects[name], self.sizes[name] = request.get_data(), request.args["size"]
        elif request.method == "PUT":
            faults, self.failing = json.loads(request.get_data())
            self.faults = itertools.cycle(faults)
        return _as_json(self.requests)

    def facts(self, name):
        size = self.sizes.get(name) or str(len(self.objects[name]))
        return {"bucket": self.name, "name": name, "size": size, "generation": "1"}

    def object(self, request, name):
        if name not in self.objects:
            return _error(404, f"No such object: {self.name}/{name}")
        if request.method == "DELETE":
            del self.objects[name]
            return Response(status=204)
        if request.args.get("alt") != "media":
            return _as_json(self.facts(name))
        reply = Response(self.objects[name], headers={"x-goog-generation": "1"})
        return reply.make_conditional(request, True, len(self.objects[name]))

    def listing(self, query):
        prefix = query.get("prefix", "")
        names, folders = [name for name in sorted(self.objects) if name.startswith(prefix)], set()
        if query.get("delimiter"):
            inner = {name: name.removeprefix(prefix).partition("/") for name in names}
            folders = {f"{prefix}{first}/" for first, slash, _ in inner.values() if slash}
            names = [name for name, (_, _, rest) in inner.items() if not rest]
        return _as_json({"items": list(map(self.facts, names)), "prefixes": sorted(folders)})

    def upload(self, request):
        if request.method == "POST":
            self.uploads.append(request.args["name"])
            session = f"{request.base_url}?upload_id={len(self.uploads) - 1}"
            return Response(headers={"Location": session})
        if request.headers["Content-Range"] == "bytes */*":  # It asks how much has arrived.
            return Response(status=308)
        self.objects[name := self.uploads[int(request.args["upload_id"])]] = request.get_data()
        return _as_json(self.facts(name))


_buckets = {}


@Request.application
def _api(request):
    kind, bucket, objects, name = _ROUTE.fullmatch(request.path).groups()
    if kind == "/mock":
        return _buckets.setdefault(bucket, _Bucket(bucket)).set_up(request, name)
    if not (bucket := _buckets.get(bucket)):
        return _error(404, "The specified bucket does not exist.")
    bucket.requests += 1
    failing = re.search(bucket.failing, f"{request.method} {request.full_path}")
    if fault := failing and next(bucket.faults):
        time.sleep(_NATIVE_SECONDS)
    if isinstance(fault, int):
        return _error(fault, "Something went wrong.")
    if kind:
        reply = bucket.upload(request)
    elif name:
        reply = bucket.object(request, name)
    else:
        reply = bucket.listing(request.args) if objects else _as_json({"name": bucket.name})
    if fault:
        reply.response = _cut(request, b"" if fault == "hang up" else reply.get_data())
    return reply


def _cut(request, content):
    if content:
        yield content[: len(content) // 2]
    request.environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
    raise ConnectionResetError


@contextmanager
def mock_gcs():
    """Gives the port."""
    with subprocess.Popen([sys.executable, "-P", __file__], stdout=subprocess.PIPE) as server:
        try:
            yield int(server.stdout.readline())
        finally:
            server.kill()


if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    listening = make_server("127.0.0.1", 0, _api, threaded=True)
    print(listening.server_port, flush=True)
    listening.serve_forever()
