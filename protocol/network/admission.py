"""Lets in the accounts that the operator has added, at a gateway or a feed."""

from protocol.journal.commands import SetAccount
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.settings.delays import Latency


def admit(terms: SetAccount, keys: Keyring, network: Network) -> None:
    if terms.key_digest:
        keys.admit(terms.name, terms.key_digest, terms.masked_secret)
        network.accounts.setdefault(terms.name, Latency())
