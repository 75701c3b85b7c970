"""A user's Python file, as editors save it and as people mistype it."""

import pytest

import tickyard
from protocol.errors import TickyardError
from protocol.reading.plugins import load_class

BOT = """from tickyard import Strategy

class Bot(Strategy):
    def on_start(self):
        print("letter", ord("é"))
"""


@pytest.mark.parametrize(
    ("first", "encoding"),
    [("", "utf-8-sig"), ("# coding: mac-roman\n", "mac-roman")],
)
def test_a_bot_means_the_same_as_it_does_to_python(tmp_path, capsys, first, encoding):
    (tmp_path / "bot.py").write_text(first + BOT, encoding)
    tickyard.simulate("sniping", bot=tmp_path / "bot.py", duration="10ms")
    assert "letter 233" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_bot_that_python_cannot_read_is_refused_with_the_cure(tmp_path, encoding):
    (tmp_path / "bot.py").write_text(BOT, encoding)
    with pytest.raises(TickyardError, match=r"Python cannot read .*bot\.py: .* Save it as UTF-8"):
        load_class(str(tmp_path / "bot.py"), tickyard.Strategy)


def test_a_typing_mistake_is_told_in_one_line(tmp_path):
    (tmp_path / "bot.py").write_text(BOT.replace("(self):", "(self)"))
    with pytest.raises(
        TickyardError, match=r"bot\.py, line 4: expected ':': def on_start\(self\)$"
    ):
        load_class(str(tmp_path / "bot.py"), tickyard.Strategy)
