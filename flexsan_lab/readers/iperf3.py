"""Output of iperf3, from the client or the server: JSON, a JSON stream, or text."""

import re

from flexsan_lab.readers.iperf3_json import parse_json
from flexsan_lab.readers.iperf3_result import Iperf3Result, refuse_several
from flexsan_lab.readers.iperf3_text import parse_text


def parse_iperf3(text: str) -> Iperf3Result:
    """A rate is reported only if the receiver measured it; the sender's rate never stands in for it."""
    opening = re.search(r'^[ \t]*(?:\[\s*)?\{\s*"', text, re.MULTILINE)
    if not opening or "Server JSON output:" in text[: opening.start()]:
        return parse_text(text)
    if re.search(r"^\[ ID\]", text, re.MULTILINE):
        if not re.search(r'"test_start"', text):
            return parse_text(text)
        refuse_several(text.count('"test_start"') + 1)
    return parse_json(text[opening.start() :])
