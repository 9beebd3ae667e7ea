"""Serve the built book, so that its chapters can run in the browser."""

import argparse
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from publishing import ROOT
from publishing.addresses import own_addresses

__all__ = ["invitation", "server"]

EVERY_ADDRESS = "0.0.0.0"


class _Files(SimpleHTTPRequestHandler):
    # Windows takes these types from its registry, where they are often wrong, and a browser insists on them.
    extensions_map = {".js": "text/javascript", ".mjs": "text/javascript", ".wasm": "application/wasm"}

    def log_message(self, format: str, *arguments: Any) -> None:
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 128  # A notebook asks for dozens of files at once.

    def handle_error(self, request: Any, address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A reader has closed the tab.
            super().handle_error(request, address)


def server(folder: Path, host: str = "127.0.0.1", port: int = 0) -> ThreadingHTTPServer:
    """Return a server of a folder's files, bound but not yet serving."""
    return _Server((host, port), partial(_Files, directory=str(folder)))


def invitation(host: str, port: int) -> str:
    """Say which address to open. A server may listen on 0.0.0.0, but no browser can go there."""
    if host != EVERY_ADDRESS:
        return f"Open http://{host}:{port}/"
    here = f"On this machine, open http://127.0.0.1:{port}/"
    links = [f"http://{address}:{port}/" for address in own_addresses()]
    if not links:
        return (
            f"{here}\nIt seems to be on no network. Once it is, others can use its address and port {port}."
        )
    return f"{here}\nOthers on its network open {' or '.join(links)}"


def main() -> None:
    """Serve _build/html until interrupted."""
    parser = argparse.ArgumentParser(prog="python run.py serve", description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument(
        "--host", default="127.0.0.1", help="0.0.0.0 serves a whole room, and not this machine alone"
    )
    options, folder = parser.parse_args(), ROOT / "_build" / "html"
    if not (folder / "index.html").exists():
        sys.exit("There is no book to serve yet. Build it with `python run.py book`.")
    try:
        serving = server(folder, options.host, options.port)
    except (OSError, OverflowError) as error:
        sys.exit(f"Can't serve on {options.host}, port {options.port}: {error}. Try another --port.")
    host, port = serving.socket.getsockname()
    print(invitation(host, port))
    print("Ctrl-C stops the server.", flush=True)
    try:
        serving.serve_forever()
    except KeyboardInterrupt:
        serving.server_close()


if __name__ == "__main__":
    main()
