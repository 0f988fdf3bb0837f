"""The HTTP side: it hands each request to a provider, and sends and counts the reply."""

import gzip
import json
import sys
import threading
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from .anthropic import Anthropic
from .exchange import Reply, Request
from .github import GitHub
from .openai import Groq, OpenAi
from .settings import Settings

CACHE_BLOCK_TOKENS = 128


class Api(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, settings=None, providers=()):
        """A provider is a class with `route` and `answer`. Those given come before the usual."""
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.settings = settings or Settings()
        self.lock = threading.RLock()
        self.tally = Counter(served=0, refused=0)
        # The tokens that it will charge for, by the names of their prices.
        self.billed = Counter()
        self._prompts = set()
        # How many of the next calls get a 429 that no header foretells.
        self.surprises = 0
        self._now = time.time()
        self.providers = [kind(self) for kind in (*providers, Groq, OpenAi, Anthropic, GitHub)]
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def now(self):
        with self.lock:
            if not 0 < self.tally.total() < self.settings.at_once:
                self._now = time.time()
            return self._now

    def bill(self, request, charges_for_writes=False):
        """Counts a call to a model that is being served."""
        with self.lock:
            if self.settings.caches_prompts:
                prompt = json.dumps([request.body["model"], request.body.get("messages")])
                blocks = request.prompt_tokens // CACHE_BLOCK_TOKENS * CACHE_BLOCK_TOKENS
                if prompt in self._prompts:
                    request.cached_tokens = blocks
                elif charges_for_writes:
                    request.written_tokens = blocks
                self._prompts.add(prompt)
            self.billed.update(
                input=request.uncached_tokens,
                cached_input=request.cached_tokens,
                cache_write=request.written_tokens,
                output=request.output_tokens,
            )

    def answer(self, request):
        with self.lock:
            surprise = self.surprises > 0
            self.surprises -= surprise
        if surprise:
            error = {"type": "rate_limit_error", "message": "Slow down."}
            reply = Reply(429, {"retry-after": 1}, {"error": error})
        else:
            provider = next(each for each in self.providers if each.route.fullmatch(request.path))
            reply = provider.answer(request)
        refused = reply.status >= 400 or (isinstance(reply.body, dict) and "errors" in reply.body)
        with self.lock:
            self.tally["refused" if refused else "served"] += 1
        return reply

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, client_address)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        content = self.read_body()
        url, settings = urlsplit(self.path), self.server.settings
        if url.path == "/tally":
            return self.send(Reply(200, {}, self.server.tally))
        if url.path == "/billed":
            return self.send(Reply(200, {}, self.server.billed))
        request = Request(
            method=self.command,
            path=url.path,
            query=dict(parse_qsl(url.query)),
            headers=self.headers,
            body=json.loads(content) if content.startswith(b"{") else {},
            wanted_tokens=int(self.headers.get("x-output-tokens", settings.output_tokens)),
            seconds=float(self.headers.get("x-seconds", settings.seconds)),
        )
        self.send(self.server.answer(request))

    do_GET = do_PUT = do_PATCH = do_DELETE = do_POST

    def read_body(self):
        if self.headers.get("transfer-encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("content-length", 0)))
        content = b""
        while size := int(self.rfile.readline(), 16):
            content += self.rfile.read(size + 2)[:size]
        self.rfile.readline()
        return content

    def send(self, reply):
        """Compresses, as the real APIs do."""
        compress = reply.body is not None and "gzip" in self.headers.get("accept-encoding", "")
        headers = {**reply.headers, **({"content-encoding": "gzip"} if compress else {})}
        if isinstance(reply.body, Iterator):
            framing = {"content-type": "text/event-stream", "transfer-encoding": "chunked"}
            self.send_head(reply.status, headers | framing)
            return self.send_events(reply.body, compress)
        content = b"" if reply.body is None else json.dumps(reply.body).encode()
        content = gzip.compress(content) if compress else content
        framing = {"content-type": "application/json", "content-length": len(content)}
        self.send_head(reply.status, headers | framing)
        self.wfile.write(content)

    def send_head(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def send_events(self, events, compress):
        packer = zlib.compressobj(wbits=16 + zlib.MAX_WBITS)
        for text in events:
            data = text.encode()
            self.send_chunk(
                packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH) if compress else data
            )
        if compress:
            self.send_chunk(packer.flush())
        self.send_chunk(b"")

    def send_chunk(self, data):
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def log_message(self, *_):
        pass
