"""uvicorn's websocket protocol, mended so that a client learns why its frame was refused."""

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_LINGER_SECONDS = 10.0


class LingeringWebSocket(WebSocketsSansIOProtocol):
    """Closing a socket with unread data resets it, and the client then sees 1006 in place of the close code."""

    _lingering = False
    read_paused: bool

    def data_received(self, data: bytes) -> None:
        """uvicorn would stop reading at every message, and start again. Here it stops when a second one waits."""
        if self._lingering:
            return
        paused, self.read_paused = self.read_paused, True
        super().data_received(data)
        self.read_paused = paused or (self.queue.qsize() > 1 and not self.close_sent)
        if self.read_paused and not paused and not self.transport.is_closing():
            self.transport.pause_reading()

    def handle_parser_exception(self) -> None:
        """The rest of what the client sends is dropped, until it closes or its time is up."""
        self._lingering = self.close_sent = True
        self.transport.write(b"".join(self.conn.data_to_send()))
        self.transport.write_eof()
        self.close_timer = self.loop.call_later(_LINGER_SECONDS, self.transport.close)
