"""A proxy in front of a test's server, which loses what it is told to."""

import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit


class Relay(socketserver.ThreadingTCPServer):
    """One request per connection. `plan` pairs the start of a request line with what to do to it, each once.

    `rules` does the same for good.
    """

    daemon_threads = True

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Exchange)
        self.target = urlsplit(url).hostname, urlsplit(url).port
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.plan, self.rules, self.requests = [], {}, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def sent(self, start):
        """The headers and bodies of the requests whose first line starts like this."""
        return [(headers, body) for line, headers, body in self.requests if line.startswith(start)]


def pass_on(ask):
    yield from ask()


def lose_reply(ask):
    """The server does the work, and the client hears nothing."""
    list(ask())
    return ()


def cut_after(marker):
    def cut(ask):
        reply = b""
        for piece in ask():
            if marker in (reply := reply + piece):
                break
        yield reply[: reply.index(marker) + len(marker)]

    return cut


def forbid_missing(ask):
    """As S3 answers whoever may not list the bucket."""
    reply = b"".join(ask())
    return answer("403 Forbidden")(ask) if reply.split()[1] == b"404" else [reply]


def answer(status, **headers):
    """As a gateway would, without asking the server."""
    lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
    return lambda ask: [f"HTTP/1.1 {status}\r\n{lines}Connection: close\r\nContent-Length: 6\r\n\r\n<html>".encode()]


class _Exchange(socketserver.StreamRequestHandler):
    def handle(self):
        line = self.rfile.readline().decode()
        fields = [field.decode().strip().partition(": ") for field in iter(lambda: self.rfile.readline().strip(), b"")]
        headers = {name.lower(): value for name, _, value in fields} | {"connection": "close"}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        self.server.requests.append((line, headers, body))

        def ask():
            with socket.create_connection(self.server.target) as server:
                head = line + "".join(f"{name}: {value}\r\n" for name, value in headers.items()) + "\r\n"
                server.sendall(head.encode() + body)
                yield from iter(lambda: server.recv(2**16), b"")

        step = next((step for step in self.server.plan if line.startswith(step[0])), None)
        if step:
            self.server.plan.remove(step)
        step = step or next((rule for rule in list(self.server.rules.items()) if line.startswith(rule[0])), None)
        with suppress(ConnectionError):
            for piece in (step[1] if step else pass_on)(ask):
                self.wfile.write(piece)
