"""Commands and questions in the words of `Call`, which is all that injected faults look at."""

from engine import port
from protocol.journal import commands
from protocol.live.trace import Call


def call_of(request: commands.Command | port.Query | None) -> Call:
    match request:
        case commands.Place(id=id) | port.Instruction(place=commands.Place(id=id)):
            return Call("order", id)
        case commands.Amend(id=id):
            return Call("amend", id)
        case commands.Cancel(id=id):
            return Call("cancel", id)
        case commands.CancelAll():
            return Call("cancel")
        case port.Instruction(cancel=port.Naming() as named):
            return Call("cancel", named.client_id or "", named.serial or 0)
        case port.AskOrderRows(naming=port.Naming() as named):
            return Call("history", named.client_id or "", named.serial or 0)
        case port.AskOrder(id=id):
            return Call("history", id)
        case port.AskAccount(order_ids=[]) | port.AskWallet():
            return Call("account")
        case port.AskAccount(order_ids=ids):
            return Call("open_orders", ids[0] if ids else "")
        case port.AskOrderRows(span=None):
            return Call("open_orders")
        case port.AskOrderRows() | port.AskFillRows() | port.AskClosedOrders() | port.AskFills():
            return Call("history")
    return Call("other")
