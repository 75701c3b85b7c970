"""The settings file that points a QuickFIX initiator here."""

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

from protocol.errors import TickyardError

DICTIONARY = "FIX44.xml"
_SETTINGS = """\
[DEFAULT]
ConnectionType=initiator
ReconnectInterval=1
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
SocketNodelay=Y
FileStorePath=quickfix-store
FileLogPath=quickfix-log
UseDataDictionary=Y
DataDictionary={dictionary}

[SESSION]
BeginString=FIX.4.4
SenderCompID={sender_comp_id}
TargetCompID={target_comp_id}
SocketConnectHost={host}
SocketConnectPort={port}
ResetOnLogon={reset}
"""
_PASSWORD = """\
# Your application puts this into the Logon, as tag 554. QuickFIX/J does that by the next line.
Password={key}
LogonTag=554={key}
"""
_TLS = """\
# The port takes TLS. Use an SSLSocketInitiator, and name the certificate that you trust.
SocketUseSSL=Y
"""


def quickfix_settings(access: object, url: str, key: str, dictionary: Path | None) -> str:
    """`access` is the answer of `/v1/fix`."""
    if not isinstance(access, dict) or "port" not in access:
        why = access.get("message") if isinstance(access, dict) else None
        raise TickyardError(why or f"the exchange at {url} takes no FIX")
    place = urlsplit(url)
    text: str = _SETTINGS.format(
        **access,
        host=place.hostname,
        reset="Y" if access["reset_on_logon"] else "N",
        dictionary=dictionary or DICTIONARY,
    )
    text += _PASSWORD.format(key=key) if access["password"] else ""
    return text + _TLS if access["tls"] and place.scheme == "https" else text


def find_dictionary() -> Path | None:
    """QuickFIX installs it, and cannot read a repeating group without it."""
    roots = filter(None, [os.environ.get("VIRTUAL_ENV"), sys.prefix, "/usr/local", "/usr"])
    places = [Path.cwd(), *(Path(root, "share/quickfix") for root in roots)]
    return next((path for place in places if (path := place / DICTIONARY).is_file()), None)
