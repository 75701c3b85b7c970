from tickyard import Fill, Strategy


class MyBot(Strategy):
    size = 5  # A setting: change it with `--set size=10`.
    half_spread = 0.03

    def on_start(self) -> None:
        self.opening_position = self.position
        self.every("250ms", self.quote)

    def quote(self) -> None:
        centre = self.mark_price  # The public value, or where there is none, the last trade.
        if centre is None:
            return
        bid = self.to_tick(float(centre) - self.half_spread, "buy")
        ask = self.to_tick(float(centre) + self.half_spread, "sell")
        # Some markets take no order that is worth less than their minimum.
        qty = max(self.size, int((self.market.min_notional or 0) / (bid * self.market.lot)) + 1)
        bought = self.position - self.opening_position
        self.cancel_own()
        if bought < 10 * qty:
            self.buy(qty, bid)
        if bought > -10 * qty:
            self.sell(qty, ask)

    def on_fill(self, fill: Fill) -> None:
        print(f"position {self.position}, cash {self.cash}")
