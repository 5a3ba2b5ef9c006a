"""Downloads, from a server on the loopback address."""

import bz2
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from unipd import io
from unipd.io import collection

TEXT = b"1 1:2\n-1 2:3\n"
PAGES = {  # path: content, its claimed length, its type
    "/binary/a1a": (TEXT, len(TEXT), "text/plain"),
    "/binary/leu.bz2": (bz2.compress(TEXT), len(bz2.compress(TEXT)), "application/x-bzip2"),
    "/binary/w8a": (TEXT, 1000, "text/plain"),
    "/binary/mushrooms": (b"<p>Log in", 9, "text/html"),
}


@pytest.fixture(autouse=True)
def requests(tmp_path, monkeypatch):
    """The paths that the server has been asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            content, length, kind = PAGES.get(self.path, (b"", 0, "text/plain"))
            self.send_response(200 if content else 404)
            self.send_header("Content-Length", length)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(content)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setattr(collection, "ADDRESS", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("UNIPD_DATA", str(tmp_path / "sets"))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield asked
        server.shutdown()


@pytest.mark.parametrize("name", ["a1a", "leu"])
def test_a_set_is_downloaded_once(tmp_path, requests, name):
    assert io.fetch(name) == io.fetch(name) == tmp_path / "sets" / f"{name}.bz2"
    assert bz2.decompress(io.fetch(name).read_bytes()) == TEXT
    assert len(requests) == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [("w8a", "closed 987 bytes early"), ("mushrooms", "web page"), ("rcv1", "404")],
)
def test_a_failed_download_leaves_nothing(tmp_path, name, cause):
    with pytest.raises(FileNotFoundError, match=f"{cause}.*UNIPD_DATA"):
        io.fetch(name)
    assert list((tmp_path / "sets").iterdir()) == []


def test_nothing_is_requested_for_an_unknown_name_or_without_leave(requests):
    with pytest.raises(FileNotFoundError, match="can be downloaded: a1a, "):
        io.fetch("a1b")
    with pytest.raises(FileNotFoundError, match="a1a is not in"):
        io.fetch("a1a", download=False)
    assert requests == []
