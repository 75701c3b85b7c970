"""Text from a file or a client stays text on the terminal."""

import re

from tests.live import ONE_MARKET, tickyard

CODES = "\x1b[2J\x9b\r\u202e\x07"
CONTROLS = re.compile("[\x1b\x9b\r\u202e\x07]")


def test_ids_in_an_order_file(tmp_path):
    rows = [
        f'0,new,"a{CODES}z",buy,1,1',
        "0,new,b,sell,1,1",
        f'0,cancel,"c{CODES}\nline 9: forged",,,',
    ]
    (tmp_path / "o.csv").write_text("\n".join(["time_ms,action,id,side,price,qty", *rows]))
    done = tickyard("match", "o.csv", cwd=tmp_path)
    assert "a\\x1b[2J" in done.stdout
    assert not CONTROLS.search(done.stdout + done.stderr)
    assert "\nline 9" not in done.stderr


def test_a_description_and_what_a_bot_is_told(tmp_path):
    escaped = CODES.encode("unicode_escape").decode().replace("\\x", "\\u00")
    bot = '[[bot]]\nstrategy = "market_maker"\n'
    (tmp_path / "m.py").write_text(
        "from tickyard import Mechanism, Refused\n"
        "class M(Mechanism):\n"
        f"    def check(self, order): raise Refused('no', 'why{escaped}')\n"
    )
    scenario = f'description = "what{escaped}"\n{ONE_MARKET}mode = "m.py"\n{bot}'
    (tmp_path / "s.toml").write_text(scenario)
    (tmp_path / "bad.toml").write_text(f'{ONE_MARKET}mode = "x{escaped}.py"')
    for words, shown in [
        ("up s.toml --port 0 --duration 10ms", "what\\x1b"),
        ("sim s.toml --duration 1s", "why\\x1b"),
        ("sim bad.toml", "x\\x1b"),
    ]:
        done = tickyard(*words.split(), cwd=tmp_path)
        assert shown in done.stdout + done.stderr
        assert not CONTROLS.search(done.stdout + done.stderr)
