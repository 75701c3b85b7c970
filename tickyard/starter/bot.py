from tickyard import Fill, Strategy, Value


class MyBot(Strategy):
    size = 5  # A setting: change it with `--set size=10`.
    half_spread = 0.03

    def on_value(self, value: Value) -> None:
        self.cancel_all()
        if self.position < 50:
            self.buy(self.size, self.to_tick(float(value.value) - self.half_spread, "buy"))
        if self.position > -50:
            self.sell(self.size, self.to_tick(float(value.value) + self.half_spread, "sell"))

    def on_fill(self, fill: Fill) -> None:
        print(f"position {self.position}, cash {self.cash}")
