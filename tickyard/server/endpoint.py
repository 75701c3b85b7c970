"""The listening sockets, who may come in by them, and the addresses at which they are reached."""

import errno
import fcntl
import socket
import ssl
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress

from protocol.errors import TickyardError

_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_SIOCGIFADDR = 0x8915 if sys.platform == "linux" else 0xC0206921
_VIRTUAL = ("docker", "br-", "veth", "virbr", "bridge", "utun", "tun")


class Endpoint:
    """`url` is for this machine. `address` is for others, if they can reach it."""

    def __init__(
        self,
        host: str,
        port: int,
        hosts: Sequence[str] = (),
        origins: Sequence[str] = (),
        tls: ssl.SSLContext | None = None,
        fix_port: int | None = None,
    ) -> None:
        self.hosts, self.origins, self.tls = [host, *hosts], origins, tls
        self.listener = _listen(host, port, "--port")
        self.fix = None if fix_port is None else _listen(host, fix_port, "--fix-port")
        self.fix_port: int | None = None if self.fix is None else self.fix.getsockname()[1]
        bound, port = self.listener.getsockname()[:2]
        self.url = _url("http", _EVERYWHERE.get(bound, bound), port)
        self.is_open = not (bound.startswith("127.") or bound == "::1")
        outside = hosts[0] if hosts else _own_address() if bound == "0.0.0.0" else host
        is_known = (self.is_open or tls is not None) and outside not in (None, *_EVERYWHERE)
        self.address = _url("https" if tls else "http", outside or "", port) if is_known else None

    def close(self) -> None:
        for each in filter(None, (self.listener, self.fix)):
            each.close()


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise TickyardError(f"port {port} is in use; choose another with {flag}") from None
        raise TickyardError(f"cannot listen on {host} port {port}: {error.strerror}") from None
    # Connections inherit this. Without it, the second write of an answer can wait 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def _own_address() -> str | None:
    """That of the first network card that has one."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                found = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                address = socket.inet_ntoa(found[20:24])
                if not (address.startswith("127.") or name.startswith(_VIRTUAL)):
                    return address
    return None
