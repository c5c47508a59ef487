"""Take secrets out of text that a user will share: the steps of `--verbose`, and the bundle of `doctor`."""

import itertools
import re
from collections.abc import Iterable, Sequence

from flexsan_lab.secrecy import HIDDEN, secret_texts

# SIM keys, keys derived from them and the lab's database password. A digest is no secret.
_LONG_HEX = re.compile(r"(?<!sha256:)(?<![0-9a-f])[0-9a-f]{32,}", re.I)
_HEX_DUMP = re.compile(r"\b[0-9a-f]{4}: (?:[0-9a-f]{8} ){3}[0-9a-f]{8}.*")  # Open5GS's, of a failed authentication
_NAMED_PASSWORD = re.compile(r"""(password\w*["']?[. ]*[:=] *)(?!\[hidden\])("[^"\n]*"|'[^'\n]*'|\S+)""", re.I)
_PASSWORD_IN_ADDRESS = re.compile(r"(://[^\s/:@]*:)[^\s/]+(?=@)")
_PASSWORD_OPTION = re.compile(r"-[\w.-]*(password|passwd|secret|token)", re.I)


def passwords_in(argv: Sequence[str]) -> tuple[str, ...]:
    """The values of options such as `--password X` and `--token=X`."""
    values = [value for option, value in itertools.pairwise(argv) if _PASSWORD_OPTION.fullmatch(option)]
    values += [word.partition("=")[2] for word in argv if _PASSWORD_OPTION.fullmatch(word.partition("=")[0])]
    return secret_texts(*({"password": value} for value in values))


def scrub(text: str, secrets: Iterable[str] = ()) -> str:
    """`text` without these secrets, and without anything else that looks like a key or a password."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    text = _NAMED_PASSWORD.sub(rf"\1{HIDDEN}", text)
    text = _PASSWORD_IN_ADDRESS.sub(rf"\1{HIDDEN}", text)
    return _LONG_HEX.sub("[key]", _HEX_DUMP.sub("[key]", text))
