"""Says whom a key belongs to."""

from collections.abc import Mapping
from hashlib import sha256, shake_256
from hmac import compare_digest
from secrets import choice, token_hex

from protocol.errors import Refused

_UNMISTAKABLE = "ACDEFHJKMNPRTUVWXY34679"


def new_key() -> str:
    return token_hex(16)


def new_secret() -> str:
    return token_hex(32)


def new_join_code() -> str:
    return "".join(choice(_UNMISTAKABLE) for _ in range(6))


def digest(key: str) -> bytes:
    return sha256(key.encode(errors="replace")).digest()


def mask(secret: bytes, key: str) -> bytes:
    """Hides a secret from whoever lacks the key. Doing it again gives the secret back."""
    pad = shake_256(key.encode(errors="replace")).digest(len(secret))
    return bytes(one ^ other for one, other in zip(secret, pad, strict=True))


class Keyring:
    """Keeps and compares only digests, so the time that a check takes tells nothing of a key."""

    def __init__(
        self, admin_token: str, keys: dict[str, str], secrets: Mapping[str, str] | None = None
    ) -> None:
        self._admin = digest(admin_token)
        self._accounts: dict[bytes, str] = {}
        self._listeners: dict[str, str] = {}
        self._digests: dict[str, bytes] = {}
        self._masked: dict[str, bytes] = {}
        self._configured: set[str] = set()
        for name, key in keys.items():
            self.admit(name, digest(key), mask((secrets or {}).get(name, "").encode(), key))
        self._configured = set(keys)

    def admit(self, name: str, key_digest: bytes, masked_secret: bytes) -> None:
        """Lets in an account that the operator added, unless the scenario now gives it a key."""
        if name not in self._configured and key_digest not in self._accounts:
            self._accounts[key_digest] = self._listeners[_listen_key(key_digest)] = name
            self._digests[name], self._masked[name] = key_digest, masked_secret

    def secret(self, key: str) -> bytes:
        """It is empty for an account that was added before accounts had one."""
        return mask(self._masked[self.account(key)], key)

    def listen_key(self, account: str) -> str:
        """What lets its holder hear an account's reports, and do nothing else."""
        return _listen_key(self._digests[account])

    def listener(self, listen_key: str) -> str | None:
        return self._listeners.get(listen_key)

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

    def holder(self, key: str | None) -> str | None:
        """The account, or "" without a key, or None for the operator."""
        return "" if key is None else None if self.is_operator(key) else self.account(key)

    def is_operator(self, token: str) -> bool:
        return compare_digest(digest(token), self._admin)

    def check_operator(self, token: str) -> None:
        if not self.is_operator(token):
            if digest(token) in self._accounts:
                raise Refused("forbidden", "this needs the admin token, not an account's API key")
            raise Refused("unauthorized", "wrong admin token")


def _listen_key(key_digest: bytes) -> str:
    return sha256(b"listen" + key_digest).hexdigest()
