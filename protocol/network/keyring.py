"""Says whom a key belongs to."""

from hashlib import sha256
from hmac import compare_digest

from protocol.errors import Refused


def digest(key: str) -> bytes:
    return sha256(key.encode(errors="replace")).digest()


class Keyring:
    """Keeps and compares only digests, so the time that a check takes tells nothing of a key."""

    def __init__(self, admin_token: str, keys: dict[str, str]) -> None:
        self._admin = digest(admin_token)
        self._accounts = {digest(key): name for name, key in keys.items()}
        self._configured = set(keys)

    def admit(self, name: str, key_digest: bytes) -> None:
        """Lets in an account that the operator added, unless the scenario now gives it a key."""
        if name not in self._configured:
            self._accounts.setdefault(key_digest, name)

    def is_taken(self, key: str) -> bool:
        return digest(key) in self._accounts or self.is_operator(key)

    def account(self, key: str) -> str:
        name = self._accounts.get(digest(key))
        if name is None:
            if self.is_operator(key):
                raise Refused(
                    "unauthorized", "this needs an account's API key, not the admin token"
                )
            raise Refused("unauthorized", "wrong API key")
        return name

    def is_operator(self, token: str) -> bool:
        return compare_digest(digest(token), self._admin)

    def check_operator(self, token: str) -> None:
        if not self.is_operator(token):
            if digest(token) in self._accounts:
                raise Refused("forbidden", "this needs the admin token, not an account's API key")
            raise Refused("unauthorized", "wrong admin token")
