"""`tickyard connect`"""

import json
from typing import Annotated

import typer

from tickyard.cli import access
from tickyard.cli.options import check_public_url
from tickyard.server.connecting import check_keys, configuration


def connect(
    client: Annotated[
        str, typer.Argument(help="ccxt, freqtrade, python-binance, binance-sdk or nautilus.")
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
) -> None:
    """Print the configuration that points a Binance client at a running exchange."""
    check_public_url(public_url)
    found = access.find_signer(url, api_key, api_secret, account, data_dir)
    made = configuration(client, *found, public_url)
    if api_secret is not None:
        check_keys(*found)
    print(made.rstrip() if isinstance(made, str) else json.dumps(made, indent=2))
