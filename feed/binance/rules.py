"""A market's rules, as `exchangeInfo` lists them."""

from feed.binance.market import Market, Shape
from protocol.binance.symbols import Symbol, decimal
from protocol.money import MAX_PRICE_NANOS, MAX_QTY, NANOS

_TYPES = (
    "LIMIT",
    "LIMIT_MAKER",
    "MARKET",
    "STOP_LOSS",
    "STOP_LOSS_LIMIT",
    "TAKE_PROFIT",
    "TAKE_PROFIT_LIMIT",
)


def rules(market: Market, has_permissions: bool) -> Shape:
    symbol = market.symbol
    return {
        "symbol": symbol.name,
        "status": market.status(),
        "baseAsset": symbol.base,
        "baseAssetPrecision": symbol.places,
        "quoteAsset": symbol.quote,
        "quotePrecision": symbol.places,
        "quoteAssetPrecision": symbol.places,
        "baseCommissionPrecision": 8,
        "quoteCommissionPrecision": 8,
        "orderTypes": [each for each in _TYPES if each != "LIMIT_MAKER" or symbol.is_continuous],
        "icebergAllowed": False,
        "ocoAllowed": False,
        "otoAllowed": False,
        "opoAllowed": False,
        "quoteOrderQtyMarketAllowed": True,
        "allowTrailingStop": False,
        "cancelReplaceAllowed": True,
        "amendAllowed": False,
        "pegInstructionsAllowed": False,
        "isSpotTradingAllowed": True,
        "isMarginTradingAllowed": False,
        "filters": _filters(symbol),
        "permissions": [],
        "permissionSets": [["SPOT"]] * has_permissions,
        "defaultSelfTradePreventionMode": "EXPIRE_MAKER",
        "allowedSelfTradePreventionModes": ["NONE", "EXPIRE_TAKER", "EXPIRE_MAKER", "EXPIRE_BOTH"],
    }


def _filters(symbol: Symbol) -> list[Shape]:
    (lowest, highest), tick = symbol.band_nanos, symbol.tick_nanos
    prices = {
        "minPrice": symbol.price(-(-lowest // tick)),
        "maxPrice": symbol.price(highest // tick),
    }
    sizes = {"minQty": symbol.qty(1), "maxQty": symbol.qty(MAX_QTY), "stepSize": symbol.qty(1)}
    filters: list[Shape] = [
        {"filterType": "PRICE_FILTER", **prices, "tickSize": symbol.price(1)},
        {"filterType": "LOT_SIZE", **sizes},
        {"filterType": "MARKET_LOT_SIZE", **sizes},
        {
            "filterType": "NOTIONAL",
            "minNotional": decimal(symbol.least_nanos),
            "applyMinToMarket": True,
            "maxNotional": decimal(MAX_PRICE_NANOS),
            "applyMaxToMarket": False,
            "avgPriceMins": 0,
        },
    ]
    if share := symbol.settings.band_share_nanos():
        up, down = decimal(NANOS + share), decimal(max(0, NANOS - share))
        bids = {"bidMultiplierUp": up, "bidMultiplierDown": down}
        asks = {"askMultiplierUp": up, "askMultiplierDown": down}
        filters.append({"filterType": "PERCENT_PRICE_BY_SIDE", **bids, **asks, "avgPriceMins": 0})
    return filters
