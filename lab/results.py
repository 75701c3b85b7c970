"""What `simulate` and `compare` return: the tables, and ways to look at them."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from lab.debrief.horizon import split_at_horizon
from lab.debrief.past import Past
from lab.debrief.story import story
from lab.debrief.tables import itemised, summed
from lab.experiment import Tables, as_table, cells_of, labels_of, rows_where
from protocol.errors import TickyardError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STORIES = 6


class Results(Tables):
    """Each table is a dict of equally long lists, which pandas and polars take as it is."""

    __slots__ = ("_bots",)  # Apart, so that `vars` gives the tables alone.
    _bots: list[str]

    @classmethod
    def of(cls, tables: Tables, bots: Sequence[str]) -> "Results":
        results = cls(**vars(tables))
        results._bots = list(bots)
        return results

    @classmethod
    def of_past(cls, past: Past) -> "Results":
        """The debrief of a live exchange's accounts."""
        sums = {title: as_table(rows) for title, rows in summed(past, True).items()}
        tables = Tables(**sums, **itemised(past))
        split_at_horizon(vars(tables))
        return cls.of(tables, [past.traders[account] for account in past.homes])

    @property
    def bots(self) -> list[str]:
        """What the tables call your own bots."""
        return getattr(self, "_bots", [])

    def plot(self, trader: str | None = None, *, mode: str | None = None) -> "Figure":
        """A matplotlib figure: the report's first, or else the debrief of one trader or mode."""
        from lab.report.debrief import columns_of
        from lab.report.debrief_plot import debrief_figure
        from lab.report.page import png
        from lab.report.results import figures

        if trader is None and mode is None:
            found = next((figure for figure, _ in figures(self, self.bots)), None)
        else:
            known = list(dict.fromkeys(self.equity.get("trader", ())))
            if (trader := trader or next(iter(self.bots), "")) not in known:
                raise TickyardError(unknown("trader with a debrief", trader, known))
            columns = columns_of(self, trader)
            chosen = [each for each in columns if mode in (None, each.where.get("mode"))]
            if not chosen:
                modes = dict.fromkeys(self.debrief.get("mode", ()))
                raise TickyardError(unknown("mode of a comparison", mode, modes))
            found = debrief_figure(self, chosen[0])
        if found is None:
            raise TickyardError("nothing traded, so there is nothing to plot")
        # A notebook would show a plain figure only once pyplot has been used.
        vars(found)["_repr_png_"] = partial(png, found)
        return found

    def explain(
        self,
        id: str | int,
        trader: str | None = None,
        *,
        seed: int | None = None,
        mode: str | None = None,
    ) -> str:
        """An order's story. By default it is one of your own bots', in the first run."""
        given = {"seed": seed, "mode": mode}
        if idle := [
            key for key, cell in given.items() if cell is not None and key not in self.orders
        ]:
            raise TickyardError(f"these results have no orders by {idle[0]}")
        run = {"seed": self.orders["seed"][0]} if "seed" in self.orders else {}
        run |= {key: cell for key, cell in given.items() if cell is not None}
        orders = rows_where(self.orders, id=str(id), **run)
        if names := [trader] if trader else self.bots:
            orders = [row for row in orders if row["trader"] in names or row["account"] in names]
        if not orders:
            whose = f" of {' or '.join(names)}" * bool(names)
            where = "".join(f", with the {key} {cell}" for key, cell in run.items())
            is_comparison = bool(labels_of(self)) or "mode" in self.orders
            limit = ". A comparison keeps those of its first seed, and a sweep none"
            raise TickyardError(
                f"there is no order {str(id)!r}{whose}{where}{limit * is_comparison}"
            )
        if len(orders) > _MOST_STORIES:
            accounts = ", ".join(list(dict.fromkeys(row["account"] for row in orders))[:12])
            raise TickyardError(
                f"{len(orders)} orders have this ID; name one account of {accounts}"
            )
        stories = []
        for order in orders:
            same = cells_of(order, "mode", "seed", "account", "id")
            fills = rows_where(self.fills, **same) if order["filled"] else []
            apart = [
                order[key] for key in ("mode", "account") if len({o.get(key) for o in orders}) > 1
            ]
            told = story(order, fills)
            stories.append(f"{', '.join(apart)}: {told}" if apart else told)
        return "\n\n".join(stories)

    def _repr_html_(self) -> str:
        from lab.report.results import notebook_html

        return notebook_html(self, self.bots)
