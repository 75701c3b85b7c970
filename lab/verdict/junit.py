"""A verdict as JUnit XML: a test for each kind of finding, and one for the exchange."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from lab.verdict import words
from lab.verdict.findings import CURES, Kind, Verdict
from protocol.reading.text import printable

_CLOSING = ("disconnect", "silence", "restart")
# A kind is skipped if the program met none of the faults that can bring it out.
_TESTED_BY: dict[Kind, tuple[str, ...]] = {
    "duplicate_order": ("lost_answer",),
    "orphaned_order": ("lost_answer", "rate_limit", "outage", *_CLOSING),
    "ignored_rate_limit": ("rate_limit",),
    "never_reconnected": _CLOSING,
    "stopped_trading": ("lost_answer", "lost_request", "rate_limit", "outage"),
    "never_resynced": ("feed_gap", *_CLOSING),
}


def junit(verdict: Verdict, has_limit: bool) -> bytes:
    suite = Element("testsuite", name="tickyard chaos", time=f"{verdict.duration_s:.3f}")
    SubElement(SubElement(suite, "properties"), "property", name="seed", value=str(verdict.seed))
    met = verdict.kinds_met()
    for kind in CURES:
        case = SubElement(suite, "testcase", classname="tickyard.chaos", name=kind)
        if found := [finding for finding in verdict.findings if finding.kind == kind]:
            lines = [line for finding in found for line in words.of_finding(finding)]
            _add(case, "failure", words.sentence(found[0].message), lines).set("type", kind)
        elif verdict.exchange_faults:
            _add(case, "skipped", "The exchange failed.")
        elif verdict.is_untested():
            _add(case, "skipped", "The program met no fault.")
        elif kind in _TESTED_BY and met.isdisjoint(_TESTED_BY[kind]):
            _add(case, "skipped", f"The program never met {' or '.join(_TESTED_BY[kind])}.")
        elif kind == "position_limit" and not has_limit:
            _add(case, "skipped", "No --position-limit was given.")
    case = SubElement(suite, "testcase", classname="tickyard.chaos", name="exchange")
    if verdict.exchange_faults:
        _add(case, "error", verdict.exchange_faults[0], verdict.exchange_faults)
    elif verdict.is_untested():
        _add(case, "skipped", "The program met no fault.")
        case = SubElement(suite, "testcase", classname="tickyard.chaos", name="met_a_fault")
        _add(case, "error", words.conclusion(verdict), [*words.untested(verdict), *verdict.notes])
    counted = {"tests": "", "failures": "/failure", "errors": "/error", "skipped": "/skipped"}
    for name, path in counted.items():
        suite.set(name, str(len(suite.findall(f"testcase{path}"))))
    SubElement(suite, "system-out").text = _text(words.of_verdict(verdict))
    (root := Element("testsuites")).append(suite)
    indent(root)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document


def _add(case: Element, tag: str, message: str, lines: list[str] | None = None) -> Element:
    element = SubElement(case, tag, message=printable(message))
    element.text = _text(lines or [])
    return element


def _text(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))
