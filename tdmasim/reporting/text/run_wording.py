"""The sentences about a simulation run that the terminal and the pages share."""

from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.reporting.text.headroom import not_connected

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_LIFETIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def about_run(result: "Result") -> list[str]:
    """Return a run's summary: what was simulated, what became of the packets, missed deadlines and fairness."""
    packets = result.packets
    dropped = ", ".join(f"{count:,} {cause}" for cause, count in packets["dropped"].items()) or "none"
    times = f"{result.replications} replications of " * (result.replications > 1)
    lines = [
        f"Simulated {times}{phrases.duration(result.duration_s, 4)} ({phrases.duration(result.warmup_s)} of warm-up) "
        f"at load {result.load:g}: {packets['generated']:,} packets, {packets['delivered']:,} delivered, "
        f"{packets['in_flight']:,} in flight; dropped: {dropped}."
    ]
    if result.measured_ci_bps is not None:
        lines.append(
            f"Measured {phrases.rate(result.measured_bps)} ± {phrases.rate(result.measured_ci_bps)} (95% interval)."
        )
    if result.offered_bps - result.measured_bps > 0.005 * result.offered_bps:
        causes = ", ".join(f"{phrases.rate(bps)} {cause}" for cause, bps in result.shortfall_bps.items() if bps > 0)
        lines.append(f"Offered and not delivered: {causes}.")
    if result.deadline_missed is not None:
        share = (
            f"{phrases.short_number(100 * result.deadline_missed)}% of the packets"
            if result.deadline_missed
            else "No packet"
        )
        lines.append(f"{share} missed a deadline.")
    if result.fairness is not None and len(result.flows) > 1:
        lines.append(f"Jain's fairness index: {result.fairness:.3f} (1 means equal rates).")
    return lines


def about_batteries(result: "Result") -> list[str]:
    """Return a line about the first battery to die or, without batteries, the node that needs most power."""
    nodes = result.nodes
    if nodes is None or "power_w" not in nodes:
        return []
    hungriest = nodes.loc[nodes["power_w"].idxmax()]
    if result.first_to_die is not None:
        hungriest = nodes[nodes["id"] == result.first_to_die].iloc[0]
    unit, size = phrases.power_unit(hungriest["power_w"])
    power, duty_cycle = phrases.short_number(hungriest["power_w"] / size), phrases.percent(hungriest["duty_cycle"])
    use = f"it draws {power} {unit}, at a duty cycle of {duty_cycle}"
    if result.first_to_die is None or result.lifetime_s is None:
        return [f"Node {hungriest['id']} needs most power: {use}."]
    lifetime = lifetime_words(result.lifetime_s)
    line = f"The first battery to die is that of node {result.first_to_die}, after {lifetime}: {use}."
    others = nodes[nodes["id"] != result.first_to_die].dropna(subset="lifetime_s")
    # A sink or a gateway is often on mains power, so if it dies first, the next node is named too.
    gateways = () if result.gateways is None else result.gateways["id"]
    if len(others) and (
        result.first_to_die in set(gateways) or (result.flows["destination"] == result.first_to_die).mean() > 0.5
    ):
        second = others.loc[others["lifetime_s"].idxmin()]
        line += f" The next is node {second['id']}, after {lifetime_words(second['lifetime_s'])}."
    return [line]


def verdict_line(result: "Result") -> str:
    """Return the explanation that follows "Verdict: pass" or "Verdict: fail"."""
    if result.verdict == "fail":
        return f"{phrases.count(len(result.reasons), 'problem')} found."
    unjudged = int((~result.flows["judged"] & (result.flows["offered_bps"] > 0)).sum())
    if unjudged:
        return (
            f"No slot breaks a rule. The rates of {unjudged} of {len(result.flows)} flows were reported and not judged."
        )
    return "No slot breaks a rule, and every flow delivered what the frame promised it."


def service_line(result: "Result") -> str:
    """Return the explanation that follows "Service: met" or "Service: short"."""
    flows = result.flows
    if result.service == "met":
        wishes = {"its demand": "demand_bps", "its deadline": "deadline_s"}
        kept = "".join(f" and meets {wish}" for wish, column in wishes.items() if flows[column].notna().all())
        return f"Every flow delivers what it offers{kept.replace('demand and meets', 'demand and')}."
    sentences = []
    if result.unreachable:
        sentences.append(f"{not_connected(len(result.unreachable))}.")
    if short := len({reason.flow for reason in result.service_reasons} - {None}):
        who = f"{short:,} of {len(flows):,} flows" if len(flows) > 1 else "The flow"
        who += " with a path" * bool(result.unreachable)
        sentences.append(f"{who} {'gets' if short == 1 else 'get'} less than was asked for.")
    if (share := result.demand_met) is not None and share < 0.9995:
        asked, met = phrases.rate(result.demand_bps), phrases.rate(share * result.demand_bps)
        sentences.append(f"Of {asked} of demand, {met} ({phrases.percent(share)}) is met.")
    return " ".join(sentences)


def lifetime_unit(seconds: float) -> tuple[str, float]:
    """Return the largest unit, up to years, that fits twice into a lifetime, and its length in seconds."""
    return next((unit for unit in _LIFETIME_UNITS if seconds >= 2 * unit[1]), _LIFETIME_UNITS[-1])


def lifetime_words(seconds: float) -> str:
    """Write a battery's lifetime in a unit that suits it, such as "3.2 years"."""
    unit, size = lifetime_unit(seconds)
    return f"{phrases.short_number(seconds / size)} {unit}" if seconds >= 1 else phrases.duration(seconds)
