"""What a client may ask for in a WebSocket's URL, or in a header."""

from protocol.binance.errors import BinanceError, not_offered


def check_options(options: dict[str, str]) -> None:
    if options.pop("responseFormat", "json") != "json":
        raise no_sbe()
    check_time_unit(options.pop("timeUnit", None))
    if options:
        raise BinanceError(-1103, "An unknown parameter was sent.")


def check_time_unit(unit: str | None) -> None:
    if unit is not None and unit.upper() == "MICROSECOND":
        raise not_offered("answers in microseconds")
    if unit is not None and unit.upper() != "MILLISECOND":
        msg = "Invalid value for time unit; expected either MICROSECOND or MILLISECOND."
        raise BinanceError(-1194, msg)


def no_sbe() -> BinanceError:
    return BinanceError(-1155, "SBE is not enabled.")
