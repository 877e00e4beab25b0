"""What the weather in a file does to a face: its air, its sun, its sky and its driving rain."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import UTC, timedelta
from functools import cached_property

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io import Table

_STEFAN_BOLTZMANN = 5.670374419e-8
_ZERO_CELSIUS = 273.15
_ALBEDO = 0.2
_LOWEST_SUN = np.cos(
    np.radians(87)
)  # below this, direct sun on the horizontal says nothing of the beam
_DRIVING_RAIN, _DRIVING_POWER = 2 / 9, 8 / 9  # of ISO 15927-3, for mm/h and m/s
_CLEAR_SKY = 9.2e-6  # Swinbank's emissivity, over the square of the air's temperature

_TITLES = {
    "air temperature": ("dry_bulb_temperature", "TA"),
    "wind speed": ("wind_speed", "WS", "WV"),
    "wind direction": ("wind_direction", "WD"),
    "global radiation": ("global_horizontal_radiation", "ISGH"),
    "direct radiation": ("direct_normal_radiation",),
    "direct radiation on the horizontal": ("ISDH",),
    "diffuse radiation": ("diffuse_horizontal_radiation", "ISD"),
    "long-wave radiation": ("horizontal_infrared_radiation", "ILAH"),
}


def on_face(table: Table, azimuth: float, tilt: float, signals: Collection[str]) -> Table:
    """A table of some of "air temperature", "humidity", "wind", "sun", "sky" and "rain", in SI.

    The sky is the radiant temperature of all that the face sees. The angles are in degrees.
    """
    if table.site is None:
        raise InputError("is no EPW or WAC file with a site; give a logger's file under [[data]]")
    face = _Face(table, azimuth, tilt)
    columns = {name: getattr(face, name.replace(" ", "_")) for name in signals}
    interval = next(iter(table.intervals.values()))
    return replace(
        table,
        columns=columns,
        titles=tuple(columns),
        units=dict.fromkeys(columns, ""),
        column_warnings=dict.fromkeys(columns, ()),
        file_warnings=(*table.file_warnings, *face.warnings),
        intervals=dict.fromkeys(("sun", "sky", "rain"), interval),
    )


class _Face:
    def __init__(self, table: Table, azimuth: float, tilt: float) -> None:
        self._table, self._azimuth, self._tilt = table, azimuth, tilt
        self._interval = next(iter(table.intervals.values()))
        self.warnings: list[str] = []

    def _present(self, *titles: str) -> Iterator[np.ndarray]:
        columns = (self._table.columns.get(title) for title in titles)
        return (column for column in columns if column is not None and not np.isnan(column).all())

    def _column(self, what: str) -> np.ndarray | None:
        return next(self._present(*_TITLES[what]), None)

    def _needed(self, what: str) -> np.ndarray:
        if (column := self._column(what)) is None:
            raise InputError(f"has no {what}; give the keys that need it beside weather")
        return column

    @cached_property
    def air_temperature(self) -> np.ndarray:
        return self._needed("air temperature") + _ZERO_CELSIUS

    @property
    def humidity(self) -> np.ndarray:
        for title, scale in (("relative_humidity", 0.01), ("HREL", 1.0)):
            for column in self._present(title):
                return column * scale
        raise InputError("has no humidity; give RH_air or Pv_air beside weather")

    @property
    def wind(self) -> np.ndarray:
        return self._needed("wind speed")

    @property
    def sun(self) -> np.ndarray:
        """Beam, isotropic sky and ground, with the sun where it stands in the middle of each interval."""
        import pandas as pd
        import pvlib

        table, site, diffuse = self._table, self._table.site, self._needed("diffuse radiation")
        first = table.start or table.calendar
        assert site is not None and first is not None
        first = first if first.tzinfo else (first - timedelta(hours=site.zone)).replace(tzinfo=UTC)
        middles = pd.Timestamp(first) + pd.to_timedelta(table.t - self._interval / 2, unit="s")
        position = pvlib.solarposition.get_solarposition(
            middles, site.latitude, site.longitude, site.altitude
        )
        zenith, bearing = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
        height = np.maximum(np.cos(np.radians(zenith)), 0)
        if (beam := self._column("direct radiation")) is None:
            level = self._column("direct radiation on the horizontal")
            level = (
                np.maximum(self._needed("global radiation") - diffuse, 0)
                if level is None
                else level
            )
            beam = level / np.maximum(height, _LOWEST_SUN) * (height > 0)
        parts = pvlib.irradiance.get_total_irradiance(
            self._tilt,
            self._azimuth,
            zenith,
            bearing,
            beam,
            beam * height + diffuse,
            diffuse,
            albedo=_ALBEDO,
        )
        return np.asarray(parts["poa_global"])

    @property
    def sky(self) -> np.ndarray:
        """The ground is as warm as the air."""
        air = _interval_means(self.air_temperature)
        ground, sky = _STEFAN_BOLTZMANN * air**4, self._column("long-wave radiation")
        if sky is None or not np.nanmax(sky) > 0:
            self.warnings.append(
                "has no long-wave radiation, so the sky is taken to be clear at all times"
            )
            sky = _CLEAR_SKY * air**2 * ground
        view = (1 + np.cos(np.radians(self._tilt))) / 2
        return np.asarray(((view * sky + (1 - view) * ground) / _STEFAN_BOLTZMANN) ** 0.25)

    @property
    def rain(self) -> np.ndarray:
        """In the open."""
        hourly = [
            depth * 3600 / self._interval for depth in self._present("liquid_precipitation_depth")
        ]
        falling = next(iter([*hourly, *self._present("RN")]), np.zeros(len(self._table.t)))
        if not np.nanmax(falling) > 0:
            self.warnings.append(
                "has no rain; if it should, give rain beside weather, and if not, rain_exposure = 0"
            )
            return np.nan_to_num(falling)
        if unknown := int(np.isnan(falling).sum()):
            self.warnings.append(
                f"does not give the rain in {unknown:,} rows, which are taken to be dry"
            )
        falling, tilt = np.nan_to_num(falling), np.radians(self._tilt)
        driving: np.ndarray | float = 0.0
        if self._tilt % 180:
            towards = np.maximum(
                np.cos(np.radians(self._needed("wind direction") - self._azimuth)), 0
            )
            driving = np.where(
                falling > 0, _DRIVING_RAIN * self.wind * towards * falling**_DRIVING_POWER, 0
            )
        return np.asarray(falling * max(np.cos(tilt).round(12), 0) + driving * np.sin(tilt)) / 3600


def _interval_means(values: np.ndarray) -> np.ndarray:
    return (values + np.append(values[0], values[:-1])) / 2
