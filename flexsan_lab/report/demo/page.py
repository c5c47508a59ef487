"""The demo's page as one document."""

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

_PAGE = Path(__file__).parent


def page(state: dict[str, Any] | None = None) -> str:
    """One self-contained document. With `state` it shows that, and asks no server."""
    script, style = ((_PAGE / name).read_text() for name in ("demo.js", "demo.css"))
    hashes = [base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (script, style)]
    policy = "default-src 'none'; connect-src 'self'; img-src data:; script-src 'sha256-{}'; style-src 'sha256-{}'"
    parts = {"policy": policy.format(*hashes), "style": style, "script": script}
    html = (_PAGE / "demo.html").read_text()
    for name, text in parts.items():
        html = html.replace(f"@{name}@", text)
    return html.replace("@state@", json.dumps(state).replace("<", "\\u003c"))
