"""A webhook that prints each message once.    python examples/receiver.py [PORT]"""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

seen = set()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if message["id"] not in seen:  # after a crash, a message can come twice
            seen.add(message["id"])
            print(message["text"], flush=True)
        self.send_response(204)
        self.end_headers()

    def log_request(self, *line):
        pass


if __name__ == "__main__":
    with HTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 9000), Handler) as server:
        print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
