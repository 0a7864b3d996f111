"""Download tickets. A browser sends no Authorization header with a link, and a token in a URL would end up in logs."""

import hmac
import re
import secrets
from time import monotonic

_VALID_S = 60


class Tickets:
    """A ticket is its time of expiry and a signature, so nothing is stored. It reveals nothing about the token."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)

    def issue(self, path: str) -> str:
        return self._signed(round(monotonic()) + _VALID_S, path)

    def opens(self, ticket: str, path: str) -> bool:
        if not (match := re.fullmatch(r"([0-9]{1,12})\.[0-9a-f]+", ticket)):
            return False
        expiry_s = int(match[1])
        return monotonic() < expiry_s and hmac.compare_digest(ticket, self._signed(expiry_s, path))

    def _signed(self, expiry_s: int, path: str) -> str:
        return f"{expiry_s}.{hmac.digest(self._key, f'{expiry_s} {path!a}'.encode(), 'sha256').hex()}"
