"""Read which of a file's links are not radio links, and which of its links and nodes are not in service."""

from collections.abc import Collection
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Column, Columns, Records, display_name, is_blank, parse_bool
from tdmasim.formats.tables.units import split_name
from tdmasim.phrases import count, some

_CABLE_WORDS = {
    "cable", "cabled", "cables", "copper", "dtd", "eth", "ethernet", "fastd", "fiber", "fibre", "gre", "ipsec", "l2tp",
    "lan", "openvpn", "optical", "tun", "tunnel", "tunnels", "virtual", "vpn", "vxlan", "wire", "wired", "wireguard",
}  # fmt: skip
_RADIO_WORDS = {"radio", "rf", "wifi", "wireless", "microwave", "airfiber"}
_PLANNED_WORDS = {
    "candidate",
    "construction",
    "future",
    "pending",
    "plan",
    "planned",
    "planning",
    "potential",
    "proposed",
}
_DEAD_WORDS = {
    "abandoned", "broken", "canceled", "cancelled", "dead", "deactivated", "decommissioned", "deleted", "disabled",
    "disconnected", "dismantled", "down", "excluded", "failed", "faulty", "inactive", "not", "off", "offline", "out",
    "absent", "lost", "removed", "retired", "unavailable", "unreachable",
}  # fmt: skip
_DEAD_IN_ANY_COLUMN = _DEAD_WORDS - {"down", "not", "off", "out"}  # A type may be "down" or "out" for its direction.
_WORKING_WORDS = {
    "active", "alive", "built", "connected", "enabled", "existing", "ghz", "installed", "live", "ok", "online",
    "operational", "running", "service", "up", "working",
}  # fmt: skip
_TERRAGRAPH_CABLE = "2"
CABLE, PLANNED, DEAD = "cable or tunnel, not radio", "planned, not built", "not in service"
CABLES_REMEDY = 'To make wires of the cables and tunnels, set topology.cables = "carry".'


class LinkStates(NamedTuple):
    """What the columns of a table say about the kind and the state of each link."""

    states: list[str]  # Why each row is not a working link, or "" if it is one.
    wired: list[bool]  # Whether each row is a cable or a tunnel that is to become a wire.
    dead_columns: list[Column]  # The columns that mark any link as dead.


def read_link_states(records: Records, columns: Columns, carry_cables: bool, warnings: list[str]) -> LinkStates:
    """Read the links' states. Unless `carry_cables`, being a cable or a tunnel is itself a reason to be left out."""
    states, wired, dead_columns = [""] * len(records.rows), [False] * len(records.rows), []
    terragraph = "a_node_name" in records.names
    for role in ("type", "status", "wired", "wireless", "active", "inactive"):
        for column in columns.get(role, ()):
            texts = records.texts([column])
            state_of_text = {
                text: _state_of_cell(role, text, terragraph) for text in dict.fromkeys(texts) if not is_blank(text)
            }
            if role not in ("type", "status") and all(parse_bool(text) is None for text in state_of_text):
                continue
            records.mark_used(column, role)
            if carry_cables:
                cables = {text for text, state in state_of_text.items() if state == CABLE}
                wired = [was or text in cables for was, text in zip(wired, texts, strict=True)]
                state_of_text |= {text: PLANNED if _words(text) & _PLANNED_WORDS else "" for text in cables}
            # A cable that is down is dead. A planned link is not in service either, but it stays planned.
            states = [
                DEAD if state == CABLE and state_of_text.get(text) == DEAD else state or state_of_text.get(text) or ""
                for state, text in zip(states, texts, strict=True)
            ]
            if DEAD in state_of_text.values():
                dead_columns.append(column)
            unknown = [repr(text) for text, state in state_of_text.items() if state is None]
            if unknown and column.name != "folder":
                warnings.append(
                    f"Links whose {display_name(column.name)} is {some(unknown)} were taken to be working radios."
                )
    return LinkStates(states, wired, dead_columns)


def states_kept_anyway(states: Collection[str], dead_columns: list[Column], warnings: list[str]) -> Collection[str]:
    """Return the states whose links are kept after all, given the states of all the links that could be used.

    A file without any working radio link may be a design, whose links are all planned, or a wired topology that is
    borrowed for a study. Dead links are never kept, and the cables beside them do not stand in for them.
    """
    if not states or not all(states):
        return ()
    if DEAD not in states:
        marks = "; ".join(dict.fromkeys(states))
        remedy = f" {CABLES_REMEDY}" * (CABLE in states)
        warnings.append(f"No link is marked as a working radio link, so all were kept ({marks}).{remedy}")
        return CABLE, PLANNED
    if PLANNED in states:
        warnings.append("No link is marked as a working radio link, so the planned ones were kept.")
        return (PLANNED,)
    names = " and ".join(repr(display_name(column.name)) for column in dead_columns)
    columns, them = ("columns", "them") if len(dead_columns) > 1 else ("column", "it")
    raise InputError(
        f"every radio link is dead according to the {columns} {names}, so no traffic can be carried. Mark the links "
        f'that work. To plan as if all were working, map {them} to "ignore" under [columns].'
    )


def read_offline_nodes(records: Records, columns: Columns, ids: dict[int, str], warnings: list[str]) -> list[str]:
    """Return the nodes among `ids` that the file marks as offline.

    A column in which no word is known, such as the state of an address, is left unread.
    """
    offline: set[str] = set()
    for role in ("status", "active", "inactive"):
        for column in columns.get(role, ()):
            texts = records.texts([column])
            state_of_text = {
                text: _state_of_cell(role, text, False) for text in dict.fromkeys(texts) if not is_blank(text)
            }
            if all(state is None for state in state_of_text.values()):
                continue
            records.mark_used(column, role)
            offline.update(name for row, name in ids.items() if state_of_text.get(texts[row]) == DEAD)
            if unsure := [repr(text) for text, state in state_of_text.items() if state in (None, PLANNED)]:
                warnings.append(f"Nodes whose {display_name(column.name)} is {some(unsure)} were taken to be working.")
    names = [name for name in ids.values() if name in offline]
    if names:
        warnings.append(
            f"The file marks {count(len(names), 'node')} as offline: {some(names)}. An offline node stays in the "
            'network, and loses its links. To plan as if all were working, map that column to "ignore" under [columns].'
        )
    return names


def _words(text: str) -> set[str]:
    """Return the words of a cell in lower case, each by itself and all run together."""
    return {*split_name(text)[0], split_name(text)[1], "".join(split_name(text)[0])}


def _state_of_cell(role: str, text: str, terragraph: bool) -> str | None:
    """Return CABLE, PLANNED or DEAD for a cell, "" if it means a working radio, or None if its words are unknown."""
    if role not in ("type", "status"):
        says = parse_bool(text)
        if says is None:
            return None
        return "" if says != (role in ("wired", "inactive")) else DEAD if role in ("active", "inactive") else CABLE
    words = _words(text)
    # "other" is what Freifunk calls whatever is neither wifi nor a tunnel.
    by_code = role == "type" and ("other" in words or (terragraph and _TERRAGRAPH_CABLE in words))
    if by_code or (words & _CABLE_WORDS and not words & _RADIO_WORDS):
        return DEAD if words & _DEAD_IN_ANY_COLUMN or (role == "status" and "down" in words) else CABLE
    if words & _PLANNED_WORDS:
        return PLANNED
    if role == "type":
        return DEAD if words & _DEAD_IN_ANY_COLUMN else ""
    if words & _DEAD_WORDS or (parse_bool(text) is False and text != "0"):
        return DEAD
    return "" if words & (_WORKING_WORDS | _RADIO_WORDS) or parse_bool(text) else None
