"""A typical year from PVGIS, through pvlib."""

import pandas as pd
import pvlib
import requests

from solarcurve.data.services.open_meteo import PassingError, host_of, server_from, with_retries
from solarcurve.errors import InputError
from solarcurve.formatting import quote
from solarcurve.physics.plant import Site

CREDIT = "PVGIS © European Union"
_HOURS = 8760


def pvgis_address() -> str:
    own = server_from("SOLARCURVE_PVGIS_URL")
    return f"{own}/api/" if own else pvlib.iotools.pvgis.URL


def typical_months(site: Site) -> pd.DataFrame:
    """Each month's mean daily `ghi` [kWh/m²] and mean `temp_air` [°C], with the shade of the terrain's horizon."""
    url = pvgis_address()

    def attempt() -> pd.DataFrame:
        try:
            year = pvlib.iotools.get_pvgis_tmy(site.latitude, site.longitude, url=url)[0]
            year = year[["ghi", "temp_air"]].astype(float)
        except requests.HTTPError as error:
            if error.response is not None:
                raise PassingError(f"is out of order (status {error.response.status_code})") from None
            if "location" in str(error).lower():
                raise InputError(f"PVGIS has no typical year here: {quote(error)}. Check [site].") from None
            raise PassingError(f"refused the request: {quote(error)}") from None
        except (ValueError, KeyError, TypeError, AttributeError, IndexError):
            raise PassingError("sent a broken answer") from None
        except requests.RequestException:
            raise PassingError("could not be reached") from None
        if len(year.dropna()) != _HOURS:
            raise PassingError("did not send a whole year")
        return year

    year = with_retries(attempt, f"PVGIS at {host_of(url)}")
    means = year.groupby(year.index.month).mean()
    return means.assign(ghi=means["ghi"] * 24 / 1000)
