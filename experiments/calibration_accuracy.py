"""How near calibration comes to the published orientation of real plants, with [plant] left empty.

It sees each plant's training days, without the rows that the data checks flag.
"""

from pathlib import Path

import pandas as pd
import pvlib

from experiments.common import argument_parser, publish
from experiments.plants import PLANTS
from solarcurve.data.checks.history import flag_rows
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.system import Plant


def compare(data: Path) -> pd.DataFrame:
    rows = {}
    for name, load in PLANTS.items():
        public = load(data)
        published, past = public.system.plant, public.past
        if published.surface_tilt is None:
            continue
        system = public.system.replace(plant=Plant())
        power = past.table["power_kw"].where(flag_rows(past, system, None).usable).to_numpy()
        fitted = calibrate(system, past.weather, power, past.timing.duration).system.plant
        angles = published.surface_tilt, published.surface_azimuth, fitted.surface_tilt, fitted.surface_azimuth
        rows[name] = (*angles, pvlib.irradiance.aoi(*angles))
    columns = ["tilt", "azimuth", "fitted_tilt", "fitted_azimuth", "degrees_between_normals"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("plant")


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    publish("calibration_accuracy", arguments.out, compare(arguments.data), digits=1)


if __name__ == "__main__":
    main()
