"""`tickyard connect`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import TickyardError
from tickyard.cli import access
from tickyard.cli.options import check_public_url, notice
from tickyard.server.connecting import QUICKFIX, check_keys, configuration, fix_configuration
from tickyard.server.quickfix import DICTIONARY, find_dictionary


def connect(
    client: Annotated[
        str,
        typer.Argument(help="ccxt, freqtrade, python-binance, binance-sdk, nautilus or quickfix."),
    ],
    account: access.AccountName = None,
    url: access.Url = None,
    api_key: access.ApiKey = None,
    api_secret: Annotated[
        str | None, typer.Option(envvar="TICKYARD_API_SECRET", help="It goes with --api-key.")
    ] = None,
    data_dir: access.DataDir = None,
    public_url: Annotated[
        str | None, typer.Option(help="The exchange as the client reaches it, if that differs.")
    ] = None,
    dictionary: Annotated[
        Path | None, typer.Option(help=f"For quickfix, its {DICTIONARY}, if that is not found.")
    ] = None,
) -> None:
    """Print the configuration that points a Binance or FIX client at a running exchange."""
    check_public_url(public_url)
    if client == QUICKFIX:
        path = dictionary or find_dictionary()
        exchange = access.find_access(url, api_key, account, data_dir)
        print(fix_configuration(*exchange, public_url, path), end="")
        if path is None or not path.is_file():
            notice(
                f"found no {path or DICTIONARY}; copy QuickFIX's here, or name it with --dictionary"
            )
        return
    if dictionary is not None:
        raise TickyardError("--dictionary is for quickfix alone")
    found = access.find_signer(url, api_key, api_secret, account, data_dir)
    made = configuration(client, *found, public_url)
    if api_secret is not None:
        check_keys(*found)
    print(made.rstrip() if isinstance(made, str) else json.dumps(made, indent=2))
