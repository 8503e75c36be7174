"""The least that FastAPI can do with a batch: parse it, and answer with the mean. It stores nothing.

It runs on the listener, the event loop and the uvicorn settings of `sensorfuse serve`.
"""

import asyncio
from contextlib import suppress
from functools import partial

import orjson
import uvicorn
from fastapi import FastAPI, Request, Response, WebSocket, WebSocketDisconnect

from sensorfuse_app import server
from sensorfuse_app.settings import Settings

app = FastAPI(openapi_url=None)


def answer(batch: bytes | str) -> bytes:
    readings = orjson.loads(batch)["readings"]
    return orjson.dumps({"estimate": {"value": [sum(readings.values()) / len(readings)]}})


@app.post("/v1/sessions/{id}/measurements")
async def post(request: Request) -> Response:
    return Response(answer(await request.body()), media_type="application/json")


@app.websocket("/v1/sessions/{id}/stream")
async def stream(socket: WebSocket) -> None:
    await socket.accept()
    with suppress(WebSocketDisconnect):
        while True:
            await socket.send_text(answer(await socket.receive_text()).decode())


if __name__ == "__main__":
    new_loop = partial(server._new_loop, Settings())
    with server._listen("127.0.0.1", 0) as listener, asyncio.Runner(loop_factory=new_loop) as runner:
        print(f"listening on {server._url(listener)}", flush=True)
        runner.run(uvicorn.Server(server._configuration(app, Settings())).serve([listener]))
