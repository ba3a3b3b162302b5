"""Which of a file's links are no radio links, and which of its links and nodes are not in service."""

from tdmasim.formats.tables.ledger import shown
from tdmasim.formats.tables.records import Column, Records, is_blank, truth
from tdmasim.formats.tables.units import split_name
from tdmasim.phrases import count, some

_CABLE = {
    "cable", "cabled", "cables", "copper", "dtd", "eth", "ethernet", "fastd", "fiber", "fibre", "gre", "ipsec", "l2tp",
    "lan", "openvpn", "optical", "tun", "tunnel", "tunnels", "virtual", "vpn", "vxlan", "wire", "wired", "wireguard",
}  # fmt: skip
_RADIO = {"radio", "rf", "wifi", "wireless", "microwave", "airfiber"}
_PLANNED = {"candidate", "construction", "future", "pending", "plan", "planned", "planning", "potential", "proposed"}
_DEAD = {
    "abandoned", "broken", "canceled", "cancelled", "dead", "deactivated", "decommissioned", "deleted", "disabled",
    "disconnected", "dismantled", "down", "excluded", "failed", "faulty", "inactive", "not", "off", "offline", "out",
    "absent", "lost", "removed", "retired", "unavailable", "unreachable",
}  # fmt: skip
_WORKING = {
    "active", "alive", "built", "connected", "enabled", "existing", "ghz", "installed", "live", "ok", "online",
    "operational", "running", "service", "up", "working",
}  # fmt: skip
_TERRAGRAPH_CABLE = "2"
CABLE, PLANNED, DEAD = "cable or tunnel, not radio", "planned, not built", "not in service"


def read_states(records: Records, columns: dict[str, list[Column]], warnings: list[str]) -> list[str]:
    """For each row, why it is not a working radio link, or nothing."""
    states = [""] * len(records.rows)
    terragraph = "a_node_name" in records.names
    for role in ("type", "status", "wired", "wireless", "active", "inactive"):
        for column in columns.get(role, ()):
            texts = records.texts([column])
            said = {text: _state(role, text, terragraph) for text in dict.fromkeys(texts) if not is_blank(text)}
            if role not in ("type", "status") and all(truth(text) is None for text in said):
                continue
            records.use(column, role)
            states = [state or said.get(text) or "" for state, text in zip(states, texts, strict=True)]
            unknown = [repr(text) for text, state in said.items() if state is None]
            if unknown and column.name != "folder":
                warnings.append(f"Links whose {shown(column.name)} is {some(unknown)} were taken to be working radios.")
    return states


def read_offline(
    records: Records, columns: dict[str, list[Column]], ids: dict[int, str], warnings: list[str]
) -> list[str]:
    """Return the nodes among `ids` that the file marks as offline.

    A column in which no word is known, such as the state of an address, is left unread.
    """
    offline: set[str] = set()
    for role in ("status", "active", "inactive"):
        for column in columns.get(role, ()):
            texts = records.texts([column])
            said = {text: _state(role, text, False) for text in dict.fromkeys(texts) if not is_blank(text)}
            if all(state is None for state in said.values()):
                continue
            records.use(column, role)
            offline.update(name for row, name in ids.items() if said.get(texts[row]) == DEAD)
            if unsure := [repr(text) for text, state in said.items() if state in (None, PLANNED)]:
                warnings.append(f"Nodes whose {shown(column.name)} is {some(unsure)} were taken to be working.")
    names = [name for name in ids.values() if name in offline]
    if names:
        warnings.append(
            f"The file marks {count(len(names), 'node')} as offline: {some(names)}. An offline node stays in the "
            'network, and loses its links. To plan as if all were working, map that column to "ignore" under [columns].'
        )
    return names


def _state(role: str, text: str, terragraph: bool) -> str | None:
    """None for a word that we do not know."""
    if role not in ("type", "status"):
        says = truth(text)
        if says is None:
            return None
        return "" if says != (role in ("wired", "inactive")) else DEAD if role in ("active", "inactive") else CABLE
    words = {*split_name(text)[0], split_name(text)[1], "".join(split_name(text)[0])}
    # "other" is what Freifunk calls whatever is neither wifi nor a tunnel.
    by_code = role == "type" and ("other" in words or (terragraph and _TERRAGRAPH_CABLE in words))
    if by_code or (words & _CABLE and not words & _RADIO):
        return CABLE
    if words & _PLANNED:
        return PLANNED
    if role == "type":  # A type may be "down" or "out" for its direction.
        return DEAD if words & (_DEAD - {"down", "not", "off", "out"}) else ""
    if words & _DEAD or (truth(text) is False and text != "0"):
        return DEAD
    return "" if words & (_WORKING | _RADIO) or truth(text) else None
