"""The sentences about a plan that the terminal and the pages share."""

import math

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.text import tsch_wording
from tdmasim.reporting.text.claims import about_algorithm, about_bound, about_stop


def method_and_objective(plan: Plan) -> str:
    """Return a label such as "colgen, max-min". A method and an objective of the same name appear once."""
    return ", ".join(dict.fromkeys((plan.method, plan.objective)))


def about_plan(plan: Plan, with_figures: bool = True) -> list[str]:
    """Return the sentences on the method: what the bound proves, the planner's steps, why it stopped, and the frame.

    Without `with_figures` they leave out the objective's value and the bound, for a summary that opens with those.
    """
    lines = about_bound(plan, with_figures)
    if plan.unreachable and plan.scenario.objective_is_a_share:
        lines.append("Over all the sites, the smallest share of demand met is 0%, since some have no path.")
    if plan.steps:
        steps = plan.steps
        lines.append(
            f"JRS: RT-LP {phrases.rate(steps.routing_bps)}, period τ = {steps.period:.3g}, "
            f"F/τ {phrases.rate(steps.greedy_bps)}, RTSCH-LP {phrases.rate(steps.final_bps)}."
        )
    return [*lines, *about_stop(plan), *about_algorithm(plan), _about_frame(plan)]


def deadline_clause(plan: Plan) -> str:
    """Return a clause that says whether the planned worst delays meet the deadlines."""
    if plan.scenario.tsch:
        return tsch_wording.promise_clause(plan)
    if plan.planned_for_other_radios:
        return "the planned worst delays hold only for the settings that the plan was made with"
    planned = zip(plan.scenario.flows, (routed.worst_delay_s for routed in plan.frame.flows), strict=True)
    late = [flow.id for flow, worst in planned if worst is None or worst > (flow.due_s or math.inf) * (1 + 1e-9)]
    if late:
        return f"the plan misses the deadline of {len(late):,} of {len(plan.flows):,} flows ({phrases.some(late, 3)})"
    return "the plan meets every deadline"


def tightest_flow_clause(plan: Plan) -> list[str]:
    """Return a clause on the flow whose promised delay is largest for its deadline, or none if no flow has one.

    That delay is the worst one or, under [tsch], the one within which `plan.reliability` of the packets arrive.
    """
    tsch = plan.scenario.tsch
    delays = (routed.reliable_delay_s if tsch else routed.worst_delay_s for routed in plan.frame.flows)
    planned = zip(plan.scenario.flows, delays, strict=True)
    timed = [(delay / flow.due_s, delay, flow.due_s, flow.id) for flow, delay in planned if delay and flow.due_s]
    if not timed or plan.planned_for_other_radios:
        return []
    _, delay, due, name = max(timed)
    if tsch:
        return [
            f"the tightest flow is {name}, which gets {tsch_wording.reliability_words(plan)} through in "
            f"{phrases.duration(delay, 4)} against a deadline of {phrases.duration(due, 6)}"
        ]
    return [
        f"the tightest flow is {name}, with a worst delay of {_exact_duration(delay)} against {_exact_duration(due)}"
    ]


def about_tightest_flow(plan: Plan) -> list[str]:
    """Return `tightest_flow_clause` as a sentence, for a run whose opening sentence gives what was measured."""
    return [f"By the plan, {clause}." for clause in tightest_flow_clause(plan)]


def _about_frame(plan: Plan) -> str:
    """Describe the frame's length and use, and how much of the predicted throughput it keeps."""
    frame = plan.frame
    line = f"The frame, which repeats, has {phrases.count(len(frame.slots), 'slot')} of {_exact_duration(frame.slot_s)}"
    used = [(cells, len(slots)) for cells, slots in frame.used_cells if cells]
    channels = len({cell.channel for cells, _ in used for cell in cells})
    line += f" on {channels} {'channel offsets' if plan.scenario.tsch else 'channels'}" * (channels > 1)
    if plan.throughput_bps and plan.method != "outside" and plan.objective != "deadline":
        line += f", and keeps {phrases.percent(frame.throughput_bps / plan.throughput_bps)} of the predicted total"
    busy_slots = sum(slots for _, slots in used)
    if busy_slots < len(frame.slots) or plan.objective == "deadline" or plan.scenario.frame.packets_per_slot:
        cell_count = sum(len(cells) * slots for cells, slots in used)
        line += (
            f". It uses {phrases.count(cell_count, 'cell')} (a link's turn in a slot) in {busy_slots:,} of those slots"
        )
    return f"{line}."


def about_gateways(plan: Plan) -> list[str]:
    """Return a line with the rate that the frame routes through each gateway, busiest first.

    A run shows a table of the measured loads instead.
    """
    loads = dict.fromkeys(plan.scenario.gateways, 0.0)
    for path in (path for flow in plan.frame.flows for path in flow.paths):
        for name in loads.keys() & {path.nodes[0], path.nodes[-1]}:
            loads[name] += path.rate_bps
    busiest = [f"{name} {phrases.rate(loads[name])}" for name in sorted(loads, key=lambda name: -loads[name])]
    return [f"Gateways' loads: {phrases.some(busiest)}."] if loads else []


def idealised_warning(plan: Plan, saved: str | None, uses_frame: bool = True) -> tuple[str, list[str]] | None:
    """Return a warning that the plan ignores summed interference, and the command that tests it under SINR.

    `saved` is the plan's file, if it has one. The command is empty if the scenario lacks the data for that test, or
    if the run did not use the frame. A plan that was made under SINR needs no warning, and gives None.
    """
    scenario = plan.scenario
    if scenario.radio.interference == "sinr":
        return None
    line = f"This {'plan' if uses_frame else 'run'} is idealised: interference is not summed "
    line += f"({scenario.radio.interference} model)."
    if not scenario.topology.has_positions and scenario.topology.losses is None:
        return f"{line} Testing that needs the nodes' positions, or measured losses (phy.loss_file).", []
    if not uses_frame:
        return f"{line} To test it, run the scenario with --set radio.interference=sinr.", []
    command = ["tdmasim", "simulate", saved or "plan.json", "--set", "radio.interference=sinr", "--adapt-rates"]
    return f"{line} {'Test it:' if saved else 'Save it with --out, and test it:'}", command


def _exact_duration(seconds: float) -> str:
    """Write a planned time in full, so that a delay just past its deadline does not look equal to it."""
    return phrases.duration(seconds, 8)
