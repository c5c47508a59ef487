"""The log of each step and command. `--verbose` shows it, and a script can listen to the logger `flexsan_lab`."""

import logging
import shlex
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from flexsan_lab.scrubbing import scrub
from flexsan_lab.secrecy import hidden

_logger = logging.getLogger("flexsan_lab")
_secrets: set[str] = set()


class _Writer(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        self._write(record.getMessage())


def show_steps(write: Callable[[str], None] | None) -> None:
    """Give each step to `write` from now on, or with None, stop doing so."""
    for handler in [handler for handler in _logger.handlers if isinstance(handler, _Writer)]:
        _logger.removeHandler(handler)
    _logger.setLevel(logging.DEBUG if write else logging.NOTSET)
    if write:
        _logger.addHandler(_Writer(write))


def wanted() -> bool:
    return _logger.isEnabledFor(logging.DEBUG)


def keep_out(secrets: Iterable[str]) -> None:
    """No later step shows these texts."""
    _secrets.update(secrets)


def step(text: str) -> None:
    if wanted():
        _logger.debug("%s", scrub(text, _secrets.copy()))


def command_line(argv: Sequence[str], env: Mapping[str, str] | None = None) -> str:
    """As a shell would take it. Secrets go first, since quoting would disguise them."""
    settings = [f"{name}={value}" for name, value in hidden(env or {}).items()]
    return " ".join([*settings, shlex.join(scrub(word, _secrets.copy()) for word in argv)])


def with_time(text: str) -> str:
    now = time.time()
    return f"{time.strftime('%H:%M:%S', time.localtime(now))}.{int(now % 1 * 1000):03} {text}"
