"""The memory that many open streams take."""

import asyncio
import json
from pathlib import Path

import servers

STREAMS = 1000
EVENTS = 40
EVENT_SECONDS = 0.25
PATIENCE = 300
PROMPT = json.dumps(
    {"model": "gpt-4o", "stream": True, "messages": [{"role": "user", "content": "word " * 4000}]}
)
EVENT = f"data: {json.dumps({'choices': [{'delta': {'content': 'word '}}]})}\n\n"


async def peak_megabytes(directory: Path) -> tuple[float, float]:
    """Of the proxy and of the daemon. No event is sent until every stream is open."""
    all_open = asyncio.Barrier(STREAMS)
    upstream = servers.Server()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(len(PROMPT))
        headers = {"content-type": "text/event-stream", "connection": "close", **servers.LIMITS}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        writer.write(f"HTTP/1.1 200 OK\r\n{lines}\r\n".encode())
        await all_open.wait()
        for _ in range(EVENTS):
            writer.write(EVENT.encode())
            await asyncio.sleep(EVENT_SECONDS)
        writer.close()

    async def call(port: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        headers = f"host: localhost\r\nconnection: close\r\ncontent-length: {len(PROMPT)}"
        writer.write(f"POST /v1/chat/completions HTTP/1.1\r\n{headers}\r\n\r\n{PROMPT}".encode())
        reply = await reader.read()
        assert reply.count(EVENT.encode()) == EVENTS, reply
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", upstream.port, backlog=STREAMS):
        with servers.forepace(directory, upstream) as (proxy, daemon):
            calls = asyncio.gather(*(call(proxy.port) for _ in range(STREAMS)))
            await asyncio.wait_for(calls, PATIENCE)
            return proxy.peak_megabytes(), daemon.peak_megabytes()
