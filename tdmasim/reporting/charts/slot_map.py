"""The map of one slot: who sends, where the beams go, and what is lost."""

from collections import defaultdict

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.phrases import count
from tdmasim.reporting.charts.base_map import BaseMap
from tdmasim.reporting.charts.beams import beam_outlines, beam_reach_m
from tdmasim.reporting.charts.figures import BLUE, DASHES, RED
from tdmasim.reporting.charts.frame_charts import channel_names
from tdmasim.simulation.media.evaluations import slot_evaluations


def draw_slot(base_map: BaseMap, plan: Plan, slot: int) -> None:
    """Draw a slot's transmissions, received or lost as the simulator's medium judges them, and finish the map."""
    beams = slot_evaluations(plan).evaluate_set(plan.frame.slots[slot]).beams
    active = {beam.link for beam in beams}
    for name, colour, dashes, lost in (("received", BLUE, DASHES[0], False), ("lost", RED, DASHES[1], True)):
        if own := [beam for beam in beams if bool(beam.fault) == lost]:
            links = [beam.link for beam in own]
            _draw_beam_outlines(base_map, plan, [beam.link for beam in own if beam.fault != "beams"], colour)
            base_map.arrows(links, colour, dashes=dashes, aside=[0.6 * (link[::-1] in active) for link in links])
            base_map.add_legend_entry(name, color=colour, linestyle=dashes)
    base_map.mark(dict.fromkeys(beam.link[0] for beam in beams), "sender", "^", "white", 5.5)
    base_map.axes.set_title(f"Slot {slot}: {count(len(beams), 'link')}")
    names, channels = channel_names(plan), defaultdict[str, set[int]](set)
    for beam in beams if names else ():
        channels[beam.link[1]].add(beam.channel)
    notes = {node: f"ch {','.join(names[i] for i in sorted(own))}" for node, own in channels.items()}
    base_map.finish([node for beam in beams for node in beam.link[::-1]], notes)


def _draw_beam_outlines(base_map: BaseMap, plan: Plan, links: list[LinkName], colour: str) -> None:
    """Shade each sender's lobe or antenna pattern, turned towards its receiver unless it is fixed."""
    (outlines, outline_of), reach_m = beam_outlines(plan), beam_reach_m(plan)
    shapes = []
    for sender, receiver in links if outlines else ():
        start, end = (complex(*base_map.layout.at[name]) for name in (sender, receiver))
        outline = outlines[outline_of[plan.scenario.network.index[sender]]] @ (1, 1j)
        if sector := base_map.layout.sectors.get(sender):
            end = start + abs(end - start) * np.exp(1j * np.radians(90 - sector[0]))
        if start != end:  # A vertical link has no bearing on the map.
            points = start + outline * (end - start) * (reach_m / abs(end - start) if reach_m else 1)
            shapes.append(np.column_stack([points.real, points.imag]))
    areas = PolyCollection(shapes, facecolors=to_rgba(colour, 0.08), edgecolors=to_rgba(colour, 0.35), zorder=1.5)
    base_map.axes.add_collection(areas, autolim=False)
