"""What injected faults do to requests whose answers come in sequence."""

from gateway.calls import call_of
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.commands import Command
from protocol.live.faults import Faults

_REQUESTS = {
    commands.Place: "new",
    commands.Amend: "amend",
    commands.Cancel: "cancel",
    commands.CancelAll: "cancel_all",
}


def by_socket(faults: Faults, account: str, run: list[Command]) -> tuple[list[Command], str]:
    """What is passed on, and the fault that then ends the connection, or "".

    Reports have no gaps, so an answer can be lost only with its connection.
    """
    passed: list[Command] = []
    for command in run:
        try:
            fault = faults.meet(account, call_of(command), in_sequence=True)
        except Refused as refusal:
            passed.append(_rejection(account, command, refusal))
            continue
        if fault is not None:
            return passed + [command] * (fault.kind == "lost_answer"), fault.kind
        passed.append(command)
    return passed, ""


def _rejection(account: str, command: Command, refusal: Refused) -> Command:
    if not isinstance(
        command, commands.Place | commands.Amend | commands.Cancel | commands.CancelAll
    ):
        return command
    request, retry_s = _REQUESTS[type(command)], refusal.retry_after or 0
    return commands.Reject(account, command.id, request, refusal.code, refusal.message, retry_s)
