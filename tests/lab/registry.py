"""A registry of one small image on the loopback address, which sends its layer slowly. It prints each request."""

import gzip
import hashlib
import io
import json
import os
import sys
import tarfile
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_DOCKER = "application/vnd.docker"
_MANIFEST = f"{_DOCKER}.distribution.manifest.v2+json"


def digest(data):
    return "sha256:" + hashlib.sha256(data).hexdigest()


def make_image(architecture):
    """The manifest, and the blobs by digest."""
    packed, entry = io.BytesIO(), tarfile.TarInfo("noise")
    entry.size = 2_000_000
    with tarfile.open(fileobj=packed, mode="w") as tar:
        tar.addfile(entry, io.BytesIO(os.urandom(entry.size)))
    layer, files = gzip.compress(packed.getvalue(), 1), {"type": "layers", "diff_ids": [digest(packed.getvalue())]}
    config = json.dumps({"architecture": architecture, "os": "linux", "config": {}, "rootfs": files}).encode()
    manifest = {
        "schemaVersion": 2,
        "mediaType": _MANIFEST,
        "config": {"mediaType": f"{_DOCKER}.container.image.v1+json", "size": len(config), "digest": digest(config)},
        "layers": [{"mediaType": f"{_DOCKER}.image.rootfs.diff.tar.gzip", "size": len(layer), "digest": digest(layer)}],
    }
    return json.dumps(manifest).encode(), {digest(blob): blob for blob in (config, layer)}


def serve(port, architecture):
    manifest, blobs = make_image(architecture)
    known = {"": b"{}", "1": manifest, digest(manifest): manifest, **blobs}

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            body = known.get(self.path.rpartition("/")[2])
            self.send_response(404 if body is None else 200)
            self.send_header("Content-Type", _MANIFEST if body is manifest else "application/octet-stream")
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            return body or b""

        def do_GET(self):
            body = self.do_HEAD()
            for start in range(0, len(body), 250_000):
                time.sleep(0.25 if start else 0)
                self.wfile.write(body[start : start + 250_000])

    ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()


if __name__ == "__main__":
    serve(int(sys.argv[1]), sys.argv[2])
