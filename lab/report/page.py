"""Gathers claims, text, figures and tables, and writes them to a folder."""

import html
import io
from base64 import b64encode
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import msgspec

from lab.experiment import Table, Tables, as_table
from lab.measures.market import Row
from lab.tables import open_table
from protocol.reading.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lab.measures.statistics import Verdict

Block: TypeAlias = str | list[Row]  # A paragraph or a table.
PAGE_FILES = ("report.html", "results.json")
TABLE_FILES = tuple(f"{table.name}.csv" for table in fields(Tables))
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; }
main { max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
p, figcaption, li { max-width: 50rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d0d7de; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0; }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #d0d7de; text-align: left; }
td { font-variant-numeric: tabular-nums; vertical-align: top; white-space: pre-line; }
.fails { background: #fff1dd; } .fails td:last-child { font-weight: 700; }
.undecided { background: #eef2f7; }
.row { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: start; }
figure { margin: 1.5rem 0; } img { max-width: 100%; }
figcaption { color: #4c5561; font-size: 14px; }
"""


class Claim(msgspec.Struct):
    name: str
    paper: str
    measured: str
    holds: bool
    verdict: Literal["holds", "fails", "undecided"]


class Question(msgspec.Struct):
    """One that the paper does not ask, and so is no part of its score."""

    name: str
    measured: str
    answer: Literal["yes", "no", "it depends"]


class Report:
    def __init__(self, title: str, introduction: str) -> None:
        self.title = printable(title)
        self.claims: list[Claim] = []
        self.questions: list[Question] = []
        self.facts: dict[str, Any] = {}
        self._introduction = introduction
        self._body: list[str] = []
        self._data: dict[str, Table] = {}

    def claim(self, name: str, paper: str, verdict: "Verdict") -> None:
        word: Any = "undecided" if verdict.undecided else "holds" if verdict.holds else "fails"
        self.claims.append(Claim(name, paper, verdict.measured, bool(verdict.holds), word))

    def question(self, name: str, verdict: "Verdict") -> None:
        word: Any = "it depends" if verdict.undecided else "yes" if verdict.holds else "no"
        self.questions.append(Question(name, verdict.measured, word))

    def score(self) -> str:
        words = [claim.verdict for claim in self.claims]
        counts = {word: words.count(word) for word in ("holds", "fails", "undecided")}
        return (
            f"{counts['holds']} of {len(words)} claims hold. Failed: {counts['fails']}. "
            f"Undecided: {counts['undecided']}"
        )

    def section(self, heading: str, *paragraphs: str) -> None:
        self._body.append(f"<h2>{escape(heading)}</h2>")
        self.text(*paragraphs)

    def text(self, *paragraphs: str) -> None:
        self._body += [f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs]

    def figure(self, figure: "Figure", caption: str) -> None:
        source = f"data:image/png;base64,{b64encode(png(figure)).decode()}"
        self._body.append(
            f'<figure><img src="{source}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def table(self, rows: Sequence[Row]) -> None:
        if rows:
            self._body.append(_table(list(rows[0]), [("", row.values()) for row in rows]))

    def blocks(self, blocks: Iterable[Block], side_by_side: bool = False) -> None:
        self._body += ['<div class="row">'] * side_by_side
        for block in blocks:
            if isinstance(block, str):
                self.text(block)
            else:
                self.table(block)
        self._body += ["</div>"] * side_by_side

    def body(self) -> str:
        return "\n".join(self._body)

    def data(self, name: str, table: Table | Iterable[Row]) -> None:
        """Goes to NAME.csv."""
        self._data[name] = table if isinstance(table, dict) else as_table(table)

    def write(self, folder: Path) -> None:
        """To the staging folder of a `ResultsFolder`."""
        for name, table in self._data.items():
            with closing(open_table(folder / f"{name}.csv", dict.fromkeys(table, object))) as file:
                for cells in zip(*table.values(), strict=True):
                    file.add(tuple(None if cell != cell else cell for cell in cells))
        results = {"title": self.title, **self.facts}
        if self.claims:
            results |= {"claims": self.claims, "questions": self.questions}
        (folder / "results.json").write_bytes(msgspec.json.format(msgspec.json.encode(results)))
        (folder / "report.html").write_text(self._html(), encoding="utf-8")

    def _html(self) -> str:
        parts = [f"<h1>{escape(self.title)}</h1>", f"<p>{escape(self._introduction)}</p>"]
        if self.claims:
            rows = [(c.verdict, (c.name, c.paper, c.measured, c.verdict)) for c in self.claims]
            parts += [
                f"<h2>{escape(self.score())}</h2>",
                "<p>A claim is undecided where it turns on something that the paper leaves open. "
                "Intervals are 95%, and tests are at 5%. Where the paper names no test, it is a "
                "one-sided t-test on pairs of runs with the same seed. With few runs, a small "
                "effect may go unseen.</p>",
                _table(["Claim", "Paper", "Measured", "Verdict"], rows),
            ]
        if self.questions:
            asked = [("", (each.name, each.measured, each.answer)) for each in self.questions]
            parts += [
                "<h2>Further questions, which the paper does not ask</h2>",
                _table(["Question", "Measured", "Answer"], asked),
            ]
        return "\n".join(
            [
                '<!doctype html><html lang="en"><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escape(self.title)}</title><style>{_STYLE}</style><main>",
                *parts,
                self.body(),
                "</main></html>",
            ]
        )


def escape(text: str) -> str:
    return html.escape(printable(text, keep="\n\t"))


def png(figure: "Figure") -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


def _table(header: list[str], rows: Sequence[tuple[str, Iterable[object]]]) -> str:
    lines = ["<tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>"]
    for style, cells in rows:
        line = "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        lines.append(f'<tr class="{style}">{line}</tr>' if style else f"<tr>{line}</tr>")
    return "<div><table>" + "\n".join(lines) + "</table></div>"
