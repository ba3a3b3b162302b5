"""The sentences about a simulation run that the terminal and the pages share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.evaluation.fairness import demand_fairness, demand_shares
from tdmasim.model.scenario import Scenario

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_LIFETIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def objective_within_demands(scenario: Scenario, rates_bps: Iterable[float]) -> float:
    """Return the objective at these rates, each counted up to its flow's demand, as it is in a plan and its bound."""
    pairs = zip(rates_bps, scenario.demands_bps, strict=True)
    return scenario.objective_value(min(bps, demand or bps) for bps, demand in pairs)


def about_simulation(result: "Result") -> str:
    """Say what was simulated, and what became of the packets."""
    packets = result.packets
    dropped = ", ".join(f"{count:,} {cause}" for cause, count in packets["dropped"].items()) or "none"
    times = f"{result.replications} replications of " * (result.replications > 1)
    interval = " A figure after ± is half of a 95% confidence interval." * bool(result.measured_ci_bps)
    return (
        f"Simulated {times}{phrases.duration(result.duration_s, 4)} ({phrases.duration(result.warmup_s)} of warm-up) "
        f"at load {result.load:g}: {packets['generated']:,} packets, {packets['delivered']:,} delivered, "
        f"{packets['in_flight']:,} in flight; dropped: {dropped}.{interval}"
    )


def about_losses(result: "Result") -> list[str]:
    """Return a line with the causes of the traffic that did not arrive, if that is over 0.5% of what was offered."""
    if result.offered_bps - result.measured_bps <= 0.005 * result.offered_bps:
        return []
    causes = ", ".join(f"{phrases.rate(bps)} {cause}" for cause, bps in result.shortfall_bps.items() if bps > 0)
    return [f"Offered and not delivered: {causes}."]


def about_deadlines(result: "Result") -> list[str]:
    """Return a line with the share of packets that missed their deadline, if any packet had one."""
    if result.deadline_missed is None:
        return []
    if not result.deadline_missed:
        return ["No packet missed its deadline."]
    return [f"{phrases.short_number(100 * result.deadline_missed)}% of the packets with a deadline missed it."]


def about_fairness(scenario: Scenario, result: "Result") -> list[str]:
    """Return a line with Jain's index of the shares of demand met or, without demands, of the rates."""
    if (index := demand_fairness(scenario, result)) is not None:
        mixed = result.flows["demand_bps"].isna().any()
        among = f", among the {len(demand_shares(scenario, result)):,} flows that have a demand" * bool(mixed)
        return [f"Fairness of the shares of demand met{among}: {index:.3f} (1 means equal shares)."]
    if result.fairness is None or len(result.flows) < 2:
        return []
    return [f"Fairness of the rates: {result.fairness:.3f} (1 means equal rates)."]


def about_batteries(result: "Result", with_lifetime: bool = True) -> list[str]:
    """Return a line about the first battery to die or, without batteries, the node that needs most power.

    Without `with_lifetime` it leaves out when that battery dies, for a summary that opens with that.
    """
    nodes = result.nodes
    if nodes is None or "power_w" not in nodes:
        return []
    hungriest = nodes.loc[nodes["power_w"].idxmax()]
    if result.first_to_die is not None:
        hungriest = nodes[nodes["id"] == result.first_to_die].iloc[0]
    unit, size = phrases.power_unit(hungriest["power_w"])
    power, duty_cycle = phrases.short_number(hungriest["power_w"] / size), phrases.percent(hungriest["duty_cycle"])
    use = f"it draws {power} {unit}, at a duty cycle of {duty_cycle}"
    if "radio_on" in nodes:
        use = f"it draws {power} {unit}, with its radio on for {phrases.percent(hungriest['radio_on'], 2)} of the time"
    line = f"Node {hungriest['id']} needs most power: {use}."
    if result.first_to_die is None or result.lifetime_s is None:
        return [line]
    line += f" Its battery is the first to die, after {lifetime_words(result.lifetime_s)}." * with_lifetime
    others = nodes[nodes["id"] != result.first_to_die].dropna(subset="lifetime_s")
    # A sink or a gateway is often on mains power, so if it dies first, the next node is named too.
    gateways = () if result.gateways is None else result.gateways["id"]
    if len(others) and (
        result.first_to_die in set(gateways) or (result.flows["destination"] == result.first_to_die).mean() > 0.5
    ):
        second = others.loc[others["lifetime_s"].idxmin()]
        line += (
            f" The next battery to die is that of node {second['id']}, after {lifetime_words(second['lifetime_s'])}."
        )
    return [line]


def lifetime_unit(seconds: float) -> tuple[str, float]:
    """Return the largest unit, up to years, that fits twice into a lifetime, and its length in seconds."""
    return next((unit for unit in _LIFETIME_UNITS if seconds >= 2 * unit[1]), _LIFETIME_UNITS[-1])


def lifetime_words(seconds: float) -> str:
    """Write a battery's lifetime in a unit that suits it, such as "3.2 years"."""
    unit, size = lifetime_unit(seconds)
    return f"{phrases.short_number(seconds / size)} {unit}" if seconds >= 1 else phrases.duration(seconds)
