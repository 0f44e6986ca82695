"""A small stand-in for an object store, on this machine. Import `store` to send `s3://` addresses to it."""

import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import pytest


class Store(BaseHTTPRequestHandler):
    """Serves the working directory: each folder in it is a bucket. One with a file `unlisted` refuses to be listed."""

    def do_GET(self):
        address = urlsplit(self.path)
        path, query = Path(unquote(address.path).lstrip("/")), parse_qs(address.query)
        if "list-type" in query and (path / "unlisted").exists():
            return self.answer(403, b"")
        if "list-type" in query:
            return self.answer(200, self.listing(path, query.get("prefix", [""])[0]))
        if not path.is_file():
            return self.answer(404, b"")
        data = path.read_bytes()
        if "Range" not in self.headers:
            return self.answer(200, data)
        if not data:
            return self.answer(416, b"")
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        wanted = (
            range(len(data))[int(first) : int(last or len(data)) + 1]
            if first
            else range(len(data))[-int(last) :]
        )
        return self.answer(
            206, data[wanted.start : wanted.stop], f"bytes {wanted[0]}-{wanted[-1]}/{len(data)}"
        )

    do_HEAD = do_GET

    def listing(self, bucket, prefix):
        sizes = {p.relative_to(bucket).as_posix(): p.stat().st_size for p in bucket.rglob("*") if p.is_file()}
        entry = "<Contents><Key>{}</Key><Size>{}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
        entries = "".join(
            entry.format(key, size) for key, size in sorted(sizes.items()) if key.startswith(prefix)
        )
        return f"<ListBucketResult>{entries}</ListBucketResult>".encode()

    def answer(self, status, body, part=None):
        self.send_response(status)
        headers = {
            "Content-Length": len(body),
            "ETag": '"1"',
            "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT",
        }
        for name, value in (headers | ({"Content-Range": part} if part else {})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module", autouse=True)
def store():
    with ThreadingHTTPServer(("127.0.0.1", 0), Store) as server, pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.upper().startswith("AWS_") or name.upper().endswith("_PROXY")
        ]:
            patch.delenv(name)
        settings = {
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "REGION": "us-east-1",
            "ALLOW_HTTP": "true",
        }
        settings |= {
            "ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
            "EC2_METADATA_DISABLED": "true",
        }
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield
        server.shutdown()
