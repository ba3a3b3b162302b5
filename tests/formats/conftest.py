"""A fixture that writes files in a temporary folder and reads them as networks."""

import json

import pytest

import tdmasim
from tdmasim.formats.inspection import inspect


class Folder:
    """A folder in which tests write files, and build scenarios that read them."""

    def __init__(self, path):
        self.path = path

    def write(self, name, content):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (self.path / name).parent.mkdir(exist_ok=True)
        (self.path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(self.path / name)

    def inspect(self, content, **settings):
        return inspect(self.write("network", content), {key.replace("__", "."): v for key, v in settings.items()})

    def scenario(self, content, links=None, **sections):
        topology = {"file": self.write("network", content), "links_file": links and self.write("links", links)}
        return tdmasim.build_scenario(topology, **sections)


@pytest.fixture
def files(tmp_path):
    return Folder(tmp_path)
