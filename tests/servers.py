"""Servers on loopback that tests set up for themselves."""

import http.server
import threading
from contextlib import contextmanager


@contextmanager
def serving(handler):
    """Yields the address, and a list in which the handler can note what it has seen."""
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.seen = []
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}", server.seen
    finally:
        server.shutdown()
        server.server_close()


class RecordingProxy(http.server.BaseHTTPRequestHandler):
    """Notes every request, and forwards none."""

    def parse_request(self):
        self.server.seen.append(self.raw_requestline.decode())
        return False


def through(proxy):
    names = ("http_proxy", "https_proxy", "all_proxy")
    direct = dict.fromkeys(("no_proxy", "NO_PROXY"), "127.0.0.1,localhost")
    return dict.fromkeys((*names, *map(str.upper, names)), proxy) | direct
