import pytest

from lab.files.samples import read_samples
from protocol.errors import TickyardError

CLEAN = "5ms\n1.5ms\n1200ms\n"
FORMS = {
    "clean": CLEAN,
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "micro signs": "5000 µs\r1500µs\r1,2 s",
    "pandas' index": ",rtt_ms\n0,5\n1,1.5\n2,1200\n",
    "a name in the rows": "host,kind,delay\na,ping,5ms\nb,ping,1.5ms\nc,ping,1.2s\n",
    "typed": " 5 ms\n\n1,5 MS  # at lunch\n1.2 seconds\n",
    "a title": "Pings from the office\n" + CLEAN,
    "a unit in the heading": "Latency (ms)\n5\n1.5\n1,200\n",
    "decimal commas": "latency_ms\n5\n1,5\n1.200\n",
    "a table": 'host,rtt_us,lost\na,"5,000",0\nb,1500,0\n,,\nc,"1,200,000",0\n',
    "semicolons": "Monday\nn;Delay [ms]\n1;5\n2;1,5\n3;1.200\n",
    "tabs": "time\tlatency\n9:00\t5 ms\n9:01\t1.5 ms\n9:02\t1.2 s\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None):
        path = tmp_path / "pings.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_samples(path, unit)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_delays(read, form):
    assert read(FORMS[form]) == ["5000us", "1500us", "1200000us"]


def test_bare_numbers_take_the_unit_that_the_scenario_gives(read):
    assert read("5\n1.5\n", "ms") == ["5000us", "1500us"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5ms\n7\n", "line 2: '7' has no unit"),
        ("5ms\n1,200ms\n", "line 2: .* is ambiguous"),
        ("5mx\n6ms\n", "line 1: '5mx' is no duration"),
        ("5ms\ntimeout\n", "line 2: 'timeout' is no duration"),
        ("latency_ms\n-5\n", "line 2: .* out of range"),
        ("rtt_ms,delay_ms\n1,2\n", "line 1: both rtt_ms and delay_ms"),
        ("n,rtt_ms\n1,2\n2,2,5\n", "line 3: 3 values under 2"),
        ("host,rtt_ms\na,2\nTotal,2\n", "line 3: 'Total' is no sample"),
        ("5ms\n#DIV/0!\n", "line 2: '#DIV/0!' is no duration"),
        ("rtt_ms\n#N/A\n5\n", "line 2: '#N/A' is no duration"),
        ("5ms\n7 µs\n".encode("cp1252"), "line 2: this is not UTF-8 text. Save it as UTF-8$"),
        ("# none\n", "holds no delays"),
    ],
)
def test_what_cannot_be_read_names_its_line(read, text, words):
    with pytest.raises(TickyardError, match=words):
        read(text)
