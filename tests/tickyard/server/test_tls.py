"""TLS, with certificates from openssl, against curl and our own clients."""

import asyncio
import shutil
import socket
import subprocess

import pytest

from protocol.errors import TickyardError
from tests.live import ONE_MARKET, eventually
from tests.tickyard.conftest import up  # noqa: F401
from tickyard import Client, Operator
from tickyard.scenarios.loading import load_scenario
from tickyard.server import tls
from tickyard.server.endpoint import Endpoint
from tickyard.server.exchange import run_exchange

pytestmark = pytest.mark.skipif(
    not (shutil.which("openssl") and shutil.which("curl")), reason="there is no openssl or curl"
)


def openssl(folder, words):
    subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)


def certify(folder, name="own"):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    subject = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl(folder, f"req -x509 {key} {subject} -keyout {name}.key -out {name}.crt")
    return folder / f"{name}.crt", folder / f"{name}.key"


async def curl(*words):
    command = ["curl", "--silent", "--noproxy", "*", "--max-time", "30", *map(str, words)]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)


async def test_up_serves_https_and_wss_and_its_bots_still_trade(up, tmp_path, monkeypatch):  # noqa: F811
    certificate, key = certify(tmp_path)
    (tmp_path / "s.toml").write_text(ONE_MARKET + '[[bot]]\nstrategy = "market_maker"')
    live = await up("s.toml", "--tls-cert", certificate, "--tls-key", key)
    url = live.url.replace("http", "https")
    assert url in live.greeting
    assert '"ok":true' in (await curl("--cacert", certificate, f"{url}/healthz")).stdout
    assert (await curl(f"{url}/healthz")).returncode == 60  # It does not trust the certificate.
    with pytest.raises(TickyardError, match=r"verify failed.*SSL_CERT_FILE"):
        await Client(url, "alice-key").connect()
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    async with Client(url, "alice-key") as alice, Operator(url, "admin-key") as operator:
        book = await alice.book("ACME")
        await alice.until(lambda: book.ask)
        await asyncio.gather(*(alice.buy("ACME", 1, 1) for _ in range(3_000)))
        assert (await operator.accounts())[0].seq == 3_000


async def test_plain_http_from_elsewhere_is_sent_on_and_idlers_make_way(tmp_path, monkeypatch):
    monkeypatch.setattr(tls, "is_loopback", lambda _: False)
    monkeypatch.setattr(tls, "MOST_GREETINGS", 8)
    certificate, key = certify(tmp_path)
    (tmp_path / "s.toml").write_text('limits.login_within = "1h"' + ONE_MARKET)
    endpoint = Endpoint("127.0.0.1", 0, tls=tls.tls_context(certificate, key))
    async with run_exchange(load_scenario(tmp_path / "s.toml"), tmp_path / "data", endpoint):
        idlers = [
            await asyncio.open_connection(*endpoint.listener.getsockname()) for _ in range(20)
        ]
        for _, writer in idlers[::2]:
            writer.write(b"\x16")
        page = await curl("--location", "--cacert", certificate, endpoint.url)
        assert "<title>Tickyard</title>" in page.stdout
        refused = await curl(f"{endpoint.url}/v1/account", "-H", "Authorization: Bearer alice-key")
        assert "needs https://" in refused.stdout
        await eventually(lambda: sum(r.at_eof() or bool(r.exception()) for r, _ in idlers) >= 12)
        for _, writer in idlers:
            writer.close()


def test_files_that_will_not_do_are_named(tmp_path):
    (certificate, key), (_, other) = certify(tmp_path), certify(tmp_path, "other")
    openssl(tmp_path, "pkey -in own.key -aes256 -passout pass:x -out locked.key")
    openssl(tmp_path, "x509 -in own.crt -outform der -out own.der")
    for given, words in [
        ((None, key), "needs the --tls-cert"),
        ((certificate, None), "holds no key; give --tls-key"),
        ((key, certificate), "holds no certificate"),
        ((tmp_path / "own.der", key), "holds no certificate"),
        ((tmp_path, key), "holds no certificate"),
        ((certificate, tmp_path / "none"), "cannot read"),
        ((certificate, other), "another certificate's"),
        ((certificate, tmp_path / "locked.key"), "has a password"),
    ]:
        with pytest.raises(TickyardError, match=words):
            tls.tls_context(*given)
    (both := tmp_path / "both.pem").write_bytes(key.read_bytes() + certificate.read_bytes())
    assert tls.tls_context(both, None) is not None


def test_only_an_endpoint_that_others_can_reach_has_an_address_for_them(monkeypatch):
    class Bound(socket.socket):
        def getsockname(self):
            return "0.0.0.0", 8080

    with (local := Endpoint("127.0.0.1", 0)).listener:
        assert local.address is None
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: Bound())
    with (named := Endpoint("0.0.0.0", 8080, ["class.test"])).listener:
        assert (named.url, named.address) == ("http://127.0.0.1:8080", "http://class.test:8080")
