"""Says in a few words what a notice changes, for a mark on the chart of profits."""

from collections.abc import Mapping

from protocol.journal.notices import BotSet, LatencySet, Notice, SharedLatencySet
from protocol.network.links import Network


def change_of(
    notice: Notice, kinds: Mapping[str, str], network: Network, switches: Mapping[str, BotSet]
) -> str:
    """It gives "" for one that changes nothing. `kinds` says what to call an account."""
    if isinstance(notice, SharedLatencySet) and notice.latency.sip != network.shared.sip:
        return "SIP latency"
    if isinstance(notice, LatencySet) and notice.latency != network.accounts.get(notice.account):
        return f"{kinds.get(notice.account, notice.account)} latency"
    if isinstance(notice, BotSet):
        before = switches.get(notice.account)
        if notice.on != (before is None or before.on):
            return f"{kinds.get(notice.account, notice.account)} {'on' if notice.on else 'off'}"
    return ""
