import pytest

from solarcurve.data.inputs import history_from_files
from solarcurve.data.source import JoinSettings, Source
from solarcurve.physics.system import Plant, Site, System
from tests.synthetic import SITE


class Files:
    """Writes data files into one folder, and reads them as a plant file would."""

    def __init__(self, folder):
        self.folder = folder
        self.system = System(site=Site(**SITE))

    def write(self, content, name="data.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def source(self, content=None, name="data.csv", **settings):
        """Unless told otherwise: UTC interval starts in "time", and kW in "p". None leaves a key out."""
        if content is not None:
            self.write(content, name)
        keys = {"path": name, "time": "time", "timezone": "UTC", "label": "start", "columns": {"power": "p"}} | settings
        return Source.parse({key: value for key, value in keys.items() if value is not None}, "plant.toml")

    def join(self, *sources, capacity_kw=None, **join):
        system = self.system.replace(plant=Plant(dc_capacity_kw=capacity_kw))
        return history_from_files(sources, self.folder, system, JoinSettings(**join))

    def read(self, content=None, name="data.csv", capacity_kw=None, **settings):
        return self.join(self.source(content, name, **settings), capacity_kw=capacity_kw)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
