"""The methods that tell of an account's balances and fees."""

from functools import partial

from engine.port import AskWallet, Wallet
from gateway.binance.account import Account, Private, Step
from gateway.binance.shapes import Shape
from protocol.binance.methods import Method
from protocol.binance.params import Params
from protocol.binance.symbols import ZERO, Symbol, decimal
from protocol.money import exact_nanos

_BASIS_POINT_NANOS = 100_000


def balances(account: Account, wallet: Wallet) -> dict[str, tuple[str, str]]:
    """What is free and what is locked, by asset. Cash is cut to eight places, never rounded up."""
    assets = {symbol.listing.symbol: symbol.base for symbol in account.symbols.listed()}
    found = dict.fromkeys(assets.values(), (ZERO, ZERO))
    for held in wallet.balances:
        free, locked = exact_nanos(held.free), exact_nanos(held.locked)
        if held.symbol is None:
            free, total = free - free % 10, free + locked - (free + locked) % 10
            found[account.symbols.quote()] = (decimal(free), decimal(total - free))
        elif held.symbol in assets:
            found[assets[held.symbol]] = (decimal(free), decimal(locked))
    return found


def _rates(maker: int = 0, taker: int = 0) -> Shape:
    return {"maker": decimal(maker), "taker": decimal(taker), "buyer": ZERO, "seller": ZERO}


def _account(account: Account, params: Params) -> Step:
    return Step(AskWallet(account.name), partial(_shown, account, params.flag("omitZeroBalances")))


def _shown(account: Account, omits_zeros: bool | None, wallet: Wallet) -> Shape:
    maker, taker = next((wallet.rates[each.market] for each in account.symbols.listed()), (0, 0))
    return {
        "makerCommission": maker // _BASIS_POINT_NANOS,
        "takerCommission": taker // _BASIS_POINT_NANOS,
        "buyerCommission": 0,
        "sellerCommission": 0,
        "commissionRates": _rates(maker, taker),
        "canTrade": not wallet.killed,
        "canWithdraw": False,
        "canDeposit": False,
        "brokered": False,
        "requireSelfTradePrevention": False,
        "preventSor": False,
        "updateTime": account.gateway.clock.now_us() // 1000,
        "accountType": "SPOT",
        "balances": [
            {"asset": asset, "free": free, "locked": locked}
            for asset, (free, locked) in balances(account, wallet).items()
            if not omits_zeros or (free, locked) != (ZERO, ZERO)
        ],
        "permissions": ["SPOT"],
        "uid": account.number,
    }


def _commission(account: Account, params: Params) -> Step:
    symbol = account.symbols.one(params)
    off = {"enabledForAccount": False, "enabledForSymbol": False}
    return Step(
        AskWallet(account.name),
        lambda wallet: {
            "symbol": symbol.name,
            "standardCommission": _rates(*wallet.rates[symbol.market]),
            "specialCommission": _rates(),
            "taxCommission": _rates(),
            "discount": {**off, "discountAsset": "BNB", "discount": ZERO},
        },
    )


def _trade_fees(account: Account, params: Params) -> Step:
    chosen = account.symbols.chosen(params)

    def show(symbol: Symbol, wallet: Wallet) -> Shape:
        maker, taker = map(decimal, wallet.rates[symbol.market])
        return {"symbol": symbol.name, "makerCommission": maker, "takerCommission": taker}

    return Step(AskWallet(account.name), lambda wallet: [show(each, wallet) for each in chosen])


def _none(account: Account, params: Params) -> Step:
    """There are no coins to deposit or withdraw, no margin pairs and no order lists."""
    params.text("symbol")
    return Step(None, lambda _: [])


METHODS: list[Private] = [
    Method("GET /api/v3/account", "account.status", 20, _account),
    Method("GET /api/v3/account/commission", "account.commission", 20, _commission),
    Method("GET /api/v3/openOrderList", "openOrderLists.status", 6, _none),
    Method("GET /sapi/v1/asset/tradeFee", "", 1, _trade_fees),
    Method("GET /sapi/v1/capital/config/getall", "", 10, _none),
    Method("GET /sapi/v1/margin/allPairs", "", 1, _none, signed=False),
    Method("GET /sapi/v1/margin/isolated/allPairs", "", 10, _none),
]
