"""The names and terms of FIX sessions."""

from protocol.terms import Name, Settings


class FixSettings(Settings, kw_only=True):
    comp_id: Name = "TICKYARD"


class FixSession(Settings, kw_only=True):
    comp_id: Name | None = None  # Left out, it is the account's name.
    password: bool = True
    reset_on_logon: bool = False
