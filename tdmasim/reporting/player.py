"""What the slot player needs to know about a frame."""

from typing import Any

from tdmasim.model.plan import Plan
from tdmasim.simulation.medium import Medium


def player_data(plan: Plan) -> dict[str, Any]:
    """Each distinct slot is described once, with nodes by index, as the simulator's medium sees it."""
    network, medium = plan.scenario.network, Medium(plan.scenario.network)
    index, sets = network.index, []
    for links in plan.frame.sets:
        picture = medium.picture(links)
        silent = {link for extra in picture.silenced.values() for link in extra}
        faults = dict.fromkeys(picture.jammed, "collision") | dict.fromkeys(picture.deaf, "half duplex")
        beams = []
        for link in links:
            fault = (
                "no beam left"
                if link in silent
                else "no link"
                if link not in network.link_index
                else faults.get(link[1])
            )
            beams.append(
                [index[link[0]], index[link[1]], len(picture.heard.get(link[1], ())), *([fault] if fault else [])]
            )
        sets.append(beams)
    return {
        "ids": network.ids,
        "xy": network.positions[:, :2].round(4).tolist(),
        "decoders": network.decoders.tolist(),
        "beamwidth": network.beamwidth_deg.tolist(),
        "range": network.range_m,
        "sets": sets,
        "slots": plan.frame.slots,
    }
