"""A relay fails for a second while a camera sends frames through it. Run it with: python scenarios/relay_failure.py"""

from collections import Counter

import tdmasim

scenario = tdmasim.build_scenario(
    {"camera": (0, 0), "relay": (100, 0), "office": (200, 0)},
    radio={"range_m": 100, "duplex": "half"},
    flows=[{"id": "video", "source": "camera", "destination": "office"}],
    simulation={"duration_s": 4, "failures": [{"node": "relay", "at_s": 2, "recover_s": 3}]},
)


def video(random):
    """25 frames a second, of 10 to 19 packets each."""
    for frame in range(100):
        yield from [frame / 25] * random.integers(10, 20)


lost_by_second = Counter()


def watch(event):
    if event.kind == "dropped":
        lost_by_second[int(event.time_s)] += 1


result = tdmasim.simulate(tdmasim.plan(scenario), sources={"video": video}, on_event=watch)
print("Packets:", result.packets)
print("Lost, by second:", dict(lost_by_second))
