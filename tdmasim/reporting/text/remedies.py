"""The commands that measure what the remedies in the advice would gain."""

import json
import shlex
from collections.abc import Iterator, Sequence

from tdmasim.model.plan import Bottlenecks, Plan
from tdmasim.model.scenario import Scenario


def commands_that_measure(limits: Bottlenecks, plan: Plan, advice: Sequence[str]) -> list[str]:
    """Return a line with a command for the first remedy that the advice names, and the settings for the others."""
    scenario = plan.scenario
    settings = [f"--set {shlex.quote(setting)}" for setting in _settings(limits, scenario, " ".join(advice))]
    if not settings:
        return []
    others = f" Or try {', or '.join(settings[1:])}." if settings[1:] else ""
    return [f"To measure the gain: {_command(plan, 'run', settings[0])}.{others}"]


def commands_for_more_capacity(plan: Plan, advice: Sequence[str]) -> list[str]:
    """Return a line with the commands that try another channel and another gateway, if the advice names those."""
    scenario, text, commands = plan.scenario, " ".join(advice), []
    if "add channels" in text and not scenario.tsch:
        commands.append(_command(plan, "run", f"--set radio.channels={scenario.radio.channels + 1}"))
    if ("or gateways" in text or "capacity: gateways" in text) and scenario.gateways:
        commands.append(_command(plan, "what-if", "--each gateway"))
    return [f"To measure the gain: {', or '.join(commands)}."] if commands else []


def _command(plan: Plan, verb: str, options: str) -> str:
    name = plan.scenario.name
    method = "" if plan.method in ("jrs", "outside") else f" --method {plan.method}"
    return f"`tdmasim {verb} {shlex.quote(name) if name.endswith('.toml') else 'SCENARIO'}{method} {options}`"


def _settings(limits: Bottlenecks, scenario: Scenario, advice: str) -> Iterator[str]:
    """Yield each remedy as KEY=VALUE. One that the limiting nodes' own settings would override is left out."""
    radio, nodes = scenario.radio, {node.id: node for node in scenario.topology.nodes}
    if limits.uplinks:
        faster = {one.gateway: 2 * scenario.uplinks.capacity_bps[one.gateway] for one in limits.uplinks}
        entries = ",".join(f"{json.dumps(name, ensure_ascii=False)}={bps:.0f}" for name, bps in faster.items())
        yield f"topology.uplink_bps={{{entries}}}"
    more = {"duplex": ("full duplex", "full"), "beams": ("more beams", radio.beams + 1)}
    for key, (words, value) in (more | {"decoders": ("more decoders", radio.decoders + 1)}).items():
        limiting = [nodes[limit.node] for limit in limits.nodes if limit.resource == key]
        if words in advice and not (limiting and all(getattr(node, key) for node in limiting)):
            yield f"radio.{key}={value}"
    if "more channels" in advice:
        yield f"radio.channels={radio.channels + 1}"
    if "narrower β" in advice:
        yield f"radio.beamwidth_deg={radio.beamwidth_deg / 2:g}"
