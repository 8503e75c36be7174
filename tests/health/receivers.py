"""A real HTTP receiver and a real SMTP server, on loopback."""

import email.policy
import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.servers import free_port, wait_for


class Webhook:
    """`status` is what it answers. While that is None, it hangs."""

    def __init__(self):
        self.status, self.attempts, self.taken, self._closing = 204, [], [], threading.Event()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), hook.status
                hook.attempts.append((self.path, self.headers, message))
                if status is None:
                    hook._closing.wait()
                    return
                if status < 300:
                    hook.taken.append(message)
                with suppress(OSError):
                    self.send_response(status)
                    self.send_header("Location", hook.url)
                    self.end_headers()

            def log_message(self, *line):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def told(self, session, count):
        """The session's distinct messages, once there are so many."""

        def distinct():
            return list({one["id"]: one for one in self.taken if one["session"] == session}.values())

        wait_for(lambda: len(distinct()) >= count)
        return distinct()


@contextmanager
def mailbox():
    """Apprise's URL for it, and the mails that have come."""
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(
        Handler(), hostname="127.0.0.1", port=free_port(), server_hostname="localhost", ready_timeout=60
    )
    server.start()
    try:
        yield f"mailto://127.0.0.1:{server.port}?from=fuse@example.org&to=me@example.org", mails
    finally:
        server.stop()
