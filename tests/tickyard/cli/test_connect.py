"""`tickyard connect`. The clients themselves use what it prints in tests/outside."""

import asyncio
import json
import re

from tests.gateway.binance.conftest import Signer
from tests.live import tickyard
from tickyard.server.connecting import CLIENTS, configuration


async def test_it_prints_keys_that_work_and_only_our_address(up, tmp_path):
    live = await up("crypto", "--no-bots")

    async def connect(*words, cwd=tmp_path):
        return await asyncio.to_thread(tickyard, "connect", *words, cwd=cwd)

    printed = json.loads((await connect("ccxt", "--account", "bob")).stdout)
    key, secret = printed["apiKey"], printed["secret"]
    assert (await Signer(live, "", key, secret).ok("GET account"))["uid"] == 2
    for client in CLIENTS:
        made = await asyncio.to_thread(configuration, client, live.url, key, secret)
        assert set(re.findall(r"(?:http|ws)s?://([^/']*)", str(made))) == {live.url[7:]}
        assert secret in str(made)
        assert isinstance(made, dict) or compile(made, client, "exec")

    elsewhere = {"cwd": tmp_path.parent}
    given = ["--url", live.url, "--api-key", key]
    assert "--api-secret" in (await connect("ccxt", *given, **elsewhere)).stderr
    wrong = await connect("ccxt", *given, "--api-secret", "wrong", **elsewhere)
    assert (wrong.stdout, "refuses this --api-secret" in wrong.stderr) == ("", True)
    given += ["--api-secret", secret, "--public-url", "https://gateway"]
    assert "'wss://gateway/ws-api/v3'" in (await connect("binance-sdk", *given, **elsewhere)).stdout


async def test_it_refuses_an_exchange_with_no_base(live):
    given = ["--url", live.url, "--api-key", "a", "--api-secret", "b"]
    for client, words in (("ccxt", "no market has a `base`"), ("cctx", "did you mean 'ccxt'")):
        done = await asyncio.to_thread(tickyard, "connect", client, *given)
        assert (done.returncode, done.stdout, words in done.stderr) == (1, "", True)
