"""Stands before a server on this machine, as a balancer would, and fails in the ways that those do."""

import contextlib
import socket
import socketserver
import threading
import time


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 128

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self._target = self.server_address[1], ("127.0.0.1", port)
        self.failing = False  # It drops every connection.
        self.is_dead = False  # It takes new connections too, and passes on nothing.
        self.delay = 0.0  # seconds, on each round trip
        self.round_trips = 0  # times that a client has spoken after a reply
        self.silent_after = None  # bytes, once a reply is longer than that
        self._era, self._closing = 0, threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def go_silent(self):
        """The connections that are open stay open at both ends, and nothing more gets through. New ones work."""
        self._era += 1

    def finish_request(self, request, _):
        era, last_speaker = None if self.is_dead else self._era, [None]

        def pump(source, sink):
            with contextlib.suppress(OSError):
                while (data := source.recv(1 << 16)) and not self.failing:
                    if source is request and last_speaker[0] is not request:
                        self.round_trips += 1
                        time.sleep(self.delay)
                    last_speaker[0] = source
                    if sink is request and self.silent_after and len(data) > self.silent_after:
                        sink.sendall(data[: self.silent_after])
                        self.silent_after = None
                        self.go_silent()
                    if era == self._era:
                        sink.sendall(data)
            if era != self._era:
                self._closing.wait()
            for each in (source, sink):
                with contextlib.suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

        with socket.create_connection(self._target) as upstream:
            for each in (request, upstream):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=pump, args=[upstream, request], daemon=True).start()
            pump(request, upstream)

    def __exit__(self, *_):
        self._closing.set()
        self.shutdown()
        self.server_close()
