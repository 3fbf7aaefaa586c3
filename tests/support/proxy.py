"""A TCP proxy on loopback that stands for the network between the service and its database."""

import select
import socket
import threading
from contextlib import suppress

from sqlalchemy import make_url


class DatabaseProxy:
    def __init__(self, database_url):
        url = make_url(database_url)
        self._database = (url.host, url.port or 5432)
        self._listener = socket.create_server(("127.0.0.1", 0))
        # Without encryption, the proxy can tell one statement from another.
        url = url.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = url.update_query_dict({"sslmode": "disable"}).render_as_string(False)
        self._is_up, self._clients, self._trap = True, [], None
        threading.Thread(target=self._accept, daemon=True).start()

    def go_down(self):
        """End every connection, and each new one at once."""
        self._is_up = False
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def come_back(self):
        self._is_up = True

    def go_down_at(self, words):
        """Go down when the database next says these words, before the service hears them."""
        self._trap = words

    def close(self):
        self.go_down()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._clients.append(client)
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with suppress(OSError), client, socket.create_connection(self._database) as database:
            other_end = {client: database, database: client}
            for end in other_end:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._is_up:
                [source, *_], _, _ = select.select(other_end, [], [])
                data = source.recv(65536)
                if source is database and self._trap and self._trap in data:
                    self._trap = None
                    self.go_down()
                if not data or not self._is_up:
                    return
                other_end[source].sendall(data)
