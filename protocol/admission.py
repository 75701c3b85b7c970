"""Lets in the accounts that the operator has added, at a gateway or a feed."""

from protocol.commands import SetAccount
from protocol.delays import Latency
from protocol.keyring import Keyring
from protocol.links import Network


def admit(terms: SetAccount, keys: Keyring, network: Network) -> None:
    if terms.key_digest:
        keys.admit(terms.name, terms.key_digest)
        network.accounts.setdefault(terms.name, Latency())
