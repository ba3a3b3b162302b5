"""The exports for TSCH-Sim and Contiki-NG. `analysis/tsch_stacks.py` runs them in those projects themselves."""

import codecs
import json
import re

import pytest

import tdmasim
from tests.planning.sensors import tsch as ideal_scenario
from tests.support import command

ODD = '*/ "é\\ ??/ ${x}\u2028`'


@pytest.fixture(scope="module")
def plan():
    links = [{"source": ODD, "target": "m", "channel_ratios": {15: 1, 20: 0.5}}, {"source": "m", "target": "root"}]
    made = tdmasim.build_scenario(
        {"links": links},
        tsch={"hopping": [15, 20], "max_tries": 5},
        simulation={"queue_packets": 4},
        flows=[{"source": ODD, "destination": "root", "period_s": 2}],
    )
    return tdmasim.load_schedule(made, [[], [(ODD, "m", 1)], [("m", "root", 0)]])


def test_tsch_sim_gets_the_cells_the_routes_and_the_channels(plan, tmp_path):
    tdmasim.export(plan, tmp_path, "tsch-sim")
    config = json.loads((tmp_path / "config.json").read_text())
    script = (tmp_path / config["SIMULATION_SCRIPT_FILE"]).read_text("ascii")
    assert json.loads(re.search(r"const NODES = (.*?\n]);", script, re.DOTALL)[1]) == [
        {"number": 1, "id": "root", "cells": [[2, 0, 3, False]], "routes": []},
        {"number": 2, "id": ODD, "cells": [[1, 1, 3, True]], "routes": [[1, 3]]},
        {"number": 3, "id": "m", "cells": [[1, 1, 2, False], [2, 0, 1, True]], "routes": [[1, 1]]},
    ]
    keys = "TSCH_SCHEDULE_CONF_DEFAULT_LENGTH", "MAC_HOPPING_SEQUENCE", "MAC_MAX_RETRIES", "MAC_QUEUE_SIZE"
    assert [config[key] for key in keys] == [3, [15, 20], 4, 4]
    qualities = {(link["FROM_ID"], link["TO_ID"]): link["LINK_QUALITY"] for link in config["CONNECTIONS"]}
    assert qualities == {(2, 3): {"15": 1, "20": 0.5}, (3, 2): {"15": 1, "20": 0.5}, (3, 1): 1, (1, 3): 1}
    read_back = tdmasim.build_scenario(tmp_path / "config.json", traffic={"to_sink": "1"})
    assert {15: 1, 20: 0.5} in [link.channel_ratios for link in read_back.topology.links]


def test_contiki_ng_gets_ids_as_text_and_tables_that_are_large_enough(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert command("export", tmp_path / "plan.json", "--format", "contiki-ng", "-o", tmp_path).returncode == 0
    source = (tmp_path / "tdmasim-schedule.c").read_text("ascii")
    ids = re.findall(r'^  \{ "([\w\\ ]*)", \{', source, re.MULTILINE)
    assert [codecs.escape_decode(text)[0].decode() for text in ids] == ["root", ODD, "m"]
    assert "{ 2, 1, 1, 3, 1 }" in source
    defined = dict(re.findall(r"#define (\w+) (.*)", (tmp_path / "project-conf.h").read_text()))
    keys = "TSCH_SCHEDULE_CONF_MAX_LINKS", "TSCH_CONF_MAC_MAX_FRAME_RETRIES", "TSCH_QUEUE_CONF_NUM_PER_NEIGHBOR"
    assert [defined[key] for key in keys] == ["3", "4", "8"]


@pytest.mark.parametrize("format", ["tsch-sim", "contiki-ng"])
def test_a_plan_for_an_ideal_stack_says_so_and_is_refused(format, tmp_path):
    ideal = tdmasim.plan(ideal_scenario([("a", "b")], [("a", "b", 10)]))
    with pytest.raises(tdmasim.InputError, match=r"Add a line \[tsch\]"):
        tdmasim.export(ideal, tmp_path / "out", format)
    assert not (tmp_path / "out").exists()
    ideal.save(tmp_path / "plan.json")
    assert "assumes an ideal stack" in " ".join(command("simulate", tmp_path / "plan.json").stdout.split())
