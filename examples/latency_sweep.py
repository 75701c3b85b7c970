"""How much does a slow link cost a market maker, under each matching rule?

python examples/latency_sweep.py [RUNS]
"""

import sys

import tickyard


def main(runs: str = "10") -> None:
    path = "bot.market_maker.latency.order"
    sweep = {path: ["1ms", "10ms", "50ms"]}
    table = tickyard.compare("sniping", sweep=sweep, runs=int(runs), duration="10s").summary
    for values in zip(*table.values(), strict=True):
        row = dict(zip(table, values, strict=True))
        if (row["trader"], row["measure"]) == ("market_maker", "profit"):
            print(f"{row['mode']} {row[path]:>5}: {row['mean']:8.2f} ± {row['margin']:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
