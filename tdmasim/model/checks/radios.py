"""Refuse radio settings that cannot go together, and warn of those that have no effect or look mistaken."""

from collections.abc import Callable, Iterator, Mapping

from tdmasim.errors import InputError
from tdmasim.model.elements import Node, Radio
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.radio.units import as_dbm
from tdmasim.model.topology import Topology
from tdmasim.phrases import some

NO_RANGE = "radio.range_m: this is missing. Add it under [radio], or list the links."


def check_radios(topology: Topology, radio: Radio, phy: Phy | None, antennas: Mapping[str, Antenna]) -> None:
    """Raise an InputError if the radios need something that the topology lacks. `radio` must have its defaults."""
    measured = topology.losses is not None
    if phy is None and measured:
        raise InputError(
            "measured losses need a link budget. Add [phy] with frequency_hz and tx_power_dbm, as "
            "`tdmasim init --radio` does."
        )
    if not topology.has_positions:
        _check_without_positions(topology, radio)
    elif radio.range_m is None and not (phy and (phy.rate_table or measured or topology.links is not None)):
        by_shannon = " With Shannon's formula every pair has some rate; a table in phy.rates needs no range."
        raise InputError(NO_RANGE + by_shannon * bool(phy))
    if phy is None:
        return
    if phy.loss_file and not measured:
        raise InputError(_unread_file_message("phy.loss_file", phy.loss_file))
    for name in {phy.antenna_name(node) or "" for node in topology.nodes}.difference(antennas, [""]):
        raise InputError(_unread_file_message("antenna", name))
    if phy.path_loss == "two-ray" and topology.has_positions and not measured:
        _check_heights(topology)
    if measured and not topology.has_positions:
        aimed = [node.id for node in topology.nodes if _is_directional(node, radio, phy, antennas)]
        if aimed:
            raise InputError(
                f"the antennas of {some(aimed)} are directional, and without positions nothing says where they point. "
                "Give the nodes positions, or use a beamwidth_deg of 360 and no antenna."
            )


def _unread_file_message(key: str, name: str) -> str:
    return (
        f"{key}: {name!r} was not read with the scenario, and cannot be set afterwards. Name it in the scenario file. "
        "To try a saved plan with it, export the frame and give that as --schedule."
    )


def _check_without_positions(topology: Topology, radio: Radio) -> None:
    """Require that links or losses are given, and an interference model that needs no distances."""
    if topology.links is None and topology.losses is None:
        raise InputError("topology: the nodes have no positions. Give each x and y, or list the links.")
    if radio.interference == "protocol":
        raise InputError(
            "radio.interference: 'protocol' goes by distance, and the nodes have no positions. Give them x and y, or "
            f"use {'neighbours' if topology.losses is None else 'sinr'!r}."
        )
    if radio.interference == "sinr" and topology.losses is None:
        raise InputError(
            "radio.interference: 'sinr' needs the loss between nodes, and they have no positions. Give them x and y, "
            "add phy.loss_file, or use 'neighbours'."
        )


def _check_heights(topology: Topology) -> None:
    """Require a height above the ground for every node, as the two-ray model needs."""
    if topology.altitudes:
        raise InputError(
            "phy.path_loss: two-ray needs heights above the ground, and the nodes have altitudes above the sea. "
            "Give them a column named height, or use 'free-space' or 'log-distance'."
        )
    low = [f"{node.id} ({node.z:g} m)" for node in topology.nodes if node.z <= 0]
    if low:
        raise InputError(
            f"phy.path_loss: two-ray needs every antenna's height above the ground, and has none for {some(low)}. "
            "Give them z or a column named height, or use 'free-space' or 'log-distance'."
        )


def _is_directional(node: Node, radio: Radio, phy: Phy, antennas: Mapping[str, Antenna]) -> bool:
    if name := phy.antenna_name(node):
        return len(set(antennas[name].gains_dbi)) > 1
    return (node.beamwidth_deg or radio.beamwidth_deg) < 360


def radio_notes(topology: Topology, radio: Radio, phy: Phy | None, stated: Callable[[str], bool]) -> Iterator[str]:
    """Yield warnings about the radio settings. `stated` tells whether the user gave a dotted key."""
    keys_by_reason: dict[str, list[str]] = {}
    for key, why in _settings_without_effect(topology, radio, phy, stated):
        keys_by_reason.setdefault(why, []).append(key)
    for why, keys in keys_by_reason.items():
        yield f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect {why}."
    if radio.range_m and radio.min_distance_m > radio.range_m and topology.has_positions:
        yield (
            f"radio.min_distance_m ({radio.min_distance_m:g} m) is above the range ({radio.range_m:g} m), so every "
            "link counts as that long and carries less than one at the range would. Lower it, or leave it out."
        )
    if phy is None:
        return
    if (usual_hz := phy.preset_bandwidth_hz) and usual_hz != radio.bandwidth_hz:
        yield (
            f"The rates of {phy.rates} are for {usual_hz / 1e6:g} MHz, and the noise is worked out over "
            f"radio.bandwidth_hz, which is {radio.bandwidth_hz / 1e6:g} MHz."
        )
    for dbm in sorted({phy.power_dbm(node) for node in topology.nodes if 0 < phy.power_dbm(node) < 1})[:1]:
        yield f"A tx_power_dbm of {dbm:g} was read as dBm, which is about 1 mW. If it is watts, write {as_dbm(dbm)}."


def _settings_without_effect(
    topology: Topology, radio: Radio, phy: Phy | None, stated: Callable[[str], bool]
) -> Iterator[tuple[str, str]]:
    """Return each setting that was given and has no effect, with a phrase that says under what conditions."""
    nodes = topology.nodes

    def changed(section: str, *keys: str) -> list[str]:
        """Return the dotted names of those keys of [radio] or [phy] that differ from their defaults."""
        holder = radio if section == "radio" else phy
        assert holder is not None
        return [f"{section}.{key}" for key in keys if getattr(holder, key) != type(holder).model_fields[key].default]

    def set_on_nodes(keys: str, among: list[Node] | tuple[Node, ...] = nodes) -> list[str]:
        """Return a phrase for each of the space-separated keys that some of the nodes set for themselves."""
        having = {key: [node.id for node in among if getattr(node, key) is not None] for key in keys.split()}
        return [f"the {key} of {some(ids, 3)}" for key, ids in having.items() if ids]

    groups: list[tuple[list[str], str]] = []
    if radio.interference != "sinr" and stated("radio.cancellation"):
        groups.append((["radio.cancellation"], f"under {radio.interference}, where K beams may reach a receiver"))
    if radio.interference == "neighbours" and any((node.beamwidth_deg or radio.beamwidth_deg) < 360 for node in nodes):
        groups.append((["beamwidth_deg"], "under neighbours, where a beam reaches all of its sender's neighbours"))
    if not topology.has_positions:
        groups.append((changed("radio", "range_m", "path_loss_exponent"), "without positions"))
    if phy is None:
        groups.append((set_on_nodes("tx_power_dbm gain_dbi antenna"), "without [phy]"))
    else:
        if topology.has_positions or topology.losses is not None or phy.rate_table:
            groups.append((changed("radio", "edge_efficiency"), "with [phy], whose budget gives the rates"))
        if topology.losses is not None:
            groups.append((changed("phy", "path_loss", "absorption_db_per_km"), "beside measured losses"))
        elif not topology.has_positions:
            keys = "gain_dbi side_lobe_db receive noise_figure_db path_loss absorption_db_per_km margin_db antenna"
            groups.append((changed("phy", *keys.split()), "with neither positions nor measured losses"))
        elif phy.path_loss != "log-distance":
            groups.append((changed("radio", "path_loss_exponent"), "unless phy.path_loss is 'log-distance'"))
        patterned = [node for node in nodes if phy.antenna_name(node)]
        replaced = set_on_nodes("gain_dbi beamwidth_deg", patterned)
        if len(patterned) == len(nodes):
            replaced += changed("phy", "gain_dbi", "side_lobe_db") + changed("radio", "beamwidth_deg")
        groups.append((replaced, "beside a measured antenna pattern"))
    return ((key, why) for keys, why in groups for key in keys)
