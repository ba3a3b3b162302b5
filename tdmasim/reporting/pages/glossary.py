"""The meanings of the terms that reports use. A page underlines them, and explains one when the reader asks."""

import re
from html import escape

# Each term, the pattern that finds it in a text, and its meaning.
_TERMS = (
    ("Verdict", "verdict", "whether the schedule does what it claims: it breaks no rule, and delivers its rates. Only "
     "a planned schedule claims anything."),
    ("Service", "service", "whether every flow has a path and a rate, and meets any demand or deadline that it has."),
    ("Objective", "objective|max-min", "what the plan maximises. sum is the total rate; max-min is the smallest rate, "
     "or share of demand; proportional-fair is the geometric mean rate; deadline is the smallest deadline ÷ worst "
     "delay."),
    ("Geometric mean rate", "geometric mean|proportional-fair", "the Nth root of the product of N flows' rates, where "
     "a flow counts as often as its weight says. Raising it serves every flow, and favours those that cost less."),
    ("Bound", "bound", "a proven ceiling on one figure, the objective or the headroom, for the settings that were "
     "planned for. It may be that no schedule reaches it."),
    ("Gap", "gaps?", "how far the plan is below the bound, as a share of the bound. At 0% its objective is optimal."),
    ("Predicted", "predicted", "what the plan gives if time can be divided as finely as it likes."),
    ("Frame", "frames?", "the cycle of whole slots that repeats for ever. A frame rate is what those slots carry."),
    ("Slot", "slots?", "the unit of time in which a set of links sends together."),
    ("Cell", "cells?", "one link's turn to send: a slot and a channel."),
    ("Dedicated cell", "dedicated cells?", "a cell that serves one flow only."),
    ("Offered", "offered", "the traffic that the sources made in the simulation."),
    ("Measured", "measured", "what reached its destination in the packet simulation, after the warm-up."),
    ("Warm-up", "warm-up", "the start of the simulation, while queues fill. It is left out of rates and delays."),
    ("Load", r"load(?= \d| that)|offered load", "the traffic offered, as a multiple of the plan's rates."),
    ("Sustained", "sustain(?:s|ed)", "every flow delivers at least 98% of what it offers."),
    ("Try", "tries|try(?= was)", "one attempt to send a packet over a link. A lost one may be repeated."),
    ("Backpressure", "backpressure", "routing without routes: a packet moves towards a shorter queue for its "
     "destination."),
    ("ACK", "acks?", "the short reply with which a receiver confirms a packet."),
    ("Saturated", "saturated?", "queues overflow or keep growing, so more traffic is offered than arrives."),
    ("Demand met", "demand met", "the rate that a flow is given over its demand, less what failed to arrive."),
    ("Headroom", "headroom", "the factor by which all demands could grow together. Below 1, they do not all fit."),
    ("Fairness", "fairness", "Jain's index, of the flows' shares of demand met or else of their rates. It is 1 if all "
     "are equal, and 1/n if one of n has it all."),
    ("p99", "p99|99th", "the delay that 99 packets in 100 stay within."),
    ("Jitter", "jitter", "how much the delay varies from one packet to the next."),
    ("Worst delay", "worst delay", "the planned delay that no packet exceeds in a run without losses."),
    ("Reliable delay", "reliable delay", "the planned delay within which the share plan.reliability of a flow's "
     "packets arrives."),
    ("Longest seen", "longest seen", "the longest delay of any packet that arrived in the simulation."),
    ("Delivered", "(?-i:Delivered)", "the share of a flow's packets that arrived and were not dropped."),
    ("Missed", "missed", "the share of packets that arrived after their deadline, or never."),
    ("Airtime", "airtime", "the share of time that a link is given for sending."),
    ("Utilisation", "utilisation", "the share of its airtime's capacity that a link used."),
    ("Gateway", "gateways", "one of several nodes, any of which may be a flow's end."),
    ("Beams (M)", r"beams \(M\)|out of beams", "how many links a node can send on at once."),
    ("Decoders (K)", "decoders?", "how many signals a node can take in at once."),
    ("β", "β", "the width of a beam, in degrees."),
    ("Half duplex", "half duplex", "a node cannot send and receive in the same slot."),
    ("Importance", "importance", "a limit's part of all that such limits cost the plan."),
    ("Time used up", "time used up", "the share of time in which the node has none of that resource left."),
    ("Shadow price", "shadow prices?", "how much more airtime on a link would raise the objective."),
    ("SNR", "snr", "a link's signal over the noise, when it sends alone."),
    ("SINR", "sinr", "a link's signal over the noise and the other beams together. It decides the rate."),
    ("Duty cycle", "duty cycle", "the share of time, by whole slots, in which a node sends or listens."),
    ("Radio on", "radio on", "the share of the time for which a TSCH radio is on, which is only part of a slot."),
    ("Lifetime", "lifetime", "how long a node's battery lasts at its mean power."),
    ("Rank", "rank", "a change's place among the losses, worst first, or among the gains, best first. Changes that "
     "the gaps cannot tell apart share one (=)."),
    ("Cut off", "cuts? off", "left without any path. A lost node's own flows are not counted."),
    ("Single point of failure", "single points? of failure", "a node or link without which some flows have no path."),
    ("Seed", "seeds?", "one draw of the random nodes, flows and traffic."),
    ("JRS", "jrs", "the joint routing and scheduling scheme of Crichigno and others: route (RT-LP), schedule greedily "
     "in a period τ, then route and share time again (RTSCH-LP)."),
    ("colgen", "colgen|column generation", "column generation, the method that searches on towards the optimum."),
)  # fmt: skip
# A word within an option or a key, such as frame.lean, is not a use of the term.
_ANY_TERM = re.compile(
    "|".join(rf"(?<![\w=.-])(?P<term{i}>{pattern})(?![\w-]|\.\w)" for i, (_, pattern, _) in enumerate(_TERMS)),
    re.IGNORECASE,
)
# Terms are marked in running text and in the headers of tables, but not in the commands and names within them.
_EXPLAINED_ELEMENT = re.compile(r"<(p|li|figcaption|th)\b.*?</\1>", re.DOTALL)
_MARKUP = re.compile(r"(<code>.*?</code>|<[^>]*>)", re.DOTALL)


class Glossary:
    """The terms that one page uses. Each becomes a button that opens its meaning."""

    def __init__(self) -> None:
        self.used: dict[str, tuple[str, str]] = {}  # Each term and its meaning, by the id of its pop-up.

    def mark(self, html: str) -> str:
        """Return a part of a page in which the first use of each term is a button. Its text is already escaped."""
        marked: set[str] = set()

        def button(found: re.Match[str]) -> str:
            key = str(found.lastgroup)
            if key in marked:
                return found[0]
            marked.add(key)
            term, _, meaning = _TERMS[int(key.removeprefix("term"))]
            self.used[key] = term, meaning
            return f'<button class="term" popovertarget="{key}" title="{term}: {escape(meaning)}">{found[0]}</button>'

        def with_buttons(element: re.Match[str]) -> str:
            pieces = _MARKUP.split(element[0])  # Text and markup alternate.
            return "".join(piece if i % 2 else _ANY_TERM.sub(button, piece) for i, piece in enumerate(pieces))

        return _EXPLAINED_ELEMENT.sub(with_buttons, str(html))
