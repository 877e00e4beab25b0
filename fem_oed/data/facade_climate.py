"""Turn the weather in a file into the climate at one face: its air, sun, sky and driving rain."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, timedelta

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io import Remark, RemarkKind, Table

_STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴
_ZERO_CELSIUS = 273.15  # K
_HOUR = 3600  # s
_GROUND_ALBEDO = 0.2
# When the sun is lower than this, its direct radiation on the horizontal says nothing of the beam.
_LEAST_COS_ZENITH = np.cos(np.radians(87))
# The driving rain of ISO 15927-3, for rain in mm/h and wind in m/s.
_DRIVING_RAIN_FACTOR = 2 / 9
_DRIVING_RAIN_EXPONENT = 8 / 9
_CLEAR_SKY_FACTOR = 9.2e-6  # Swinbank's emissivity, over the square of the air's temperature in K

# The titles that each quantity has in EPW and WAC files.
_TITLES = {
    "air temperature": ("dry_bulb_temperature", "TA"),
    "humidity in percent": ("relative_humidity",),
    "humidity as a fraction": ("HREL",),
    "wind speed": ("wind_speed", "WS", "WV"),
    "wind direction": ("wind_direction", "WD"),
    "global radiation": ("global_horizontal_radiation", "ISGH"),
    "direct radiation": ("direct_normal_radiation",),
    "direct radiation on the horizontal": ("ISDH",),
    "diffuse radiation": ("diffuse_horizontal_radiation", "ISD"),
    "long-wave radiation": ("horizontal_infrared_radiation", "ILAH"),
    "rain per interval": ("liquid_precipitation_depth",),
    "rain per hour": ("RN",),
}
_AVERAGED_QUANTITIES = ("sun", "sky", "rain")


def climate_at_face(
    weather: Table, quantities: Collection[str], *, azimuth: float, tilt: float
) -> Table:
    """Return a table of the climate at a face, in SI.

    Args:
        weather: The table of an EPW or WAC file.
        quantities: The columns to make, from "air temperature", "humidity", "wind", "sun", "sky"
            and "rain".
        azimuth: The direction in which the face looks, in degrees clockwise from north.
        tilt: Its slope in degrees: 0 for a flat roof, and 90 for a wall.

    Raises:
        InputError: The file has no site, or lacks a column that one of the quantities needs.
    """
    if weather.site is None:
        raise InputError("is no EPW or WAC file with a site; give a logger's file under [[data]]")
    face = _Face(weather, azimuth, tilt)
    methods = {
        "air temperature": face.air_temperature,
        "humidity": face.humidity,
        "wind": face.wind,
        "sun": face.sun,
        "sky": face.sky,
        "rain": face.rain,
    }
    columns = {name: methods[name]() for name in quantities}
    return replace(
        weather,
        columns=columns,
        titles=tuple(columns),
        units=dict.fromkeys(columns, ""),
        averaging_intervals=dict.fromkeys(_AVERAGED_QUANTITIES, face.interval),
        remarks=(*weather.remarks, *face.remarks),
        column_warnings=dict.fromkeys(columns, ()),
    )


class _Face:
    """A face in the weather. Each public method returns a quantity with shape (row,)."""

    def __init__(self, weather: Table, azimuth: float, tilt: float) -> None:
        self._weather = weather
        self._azimuth = azimuth
        self._tilt = tilt
        self.interval = next(iter(weather.averaging_intervals.values()))
        self.remarks: list[Remark] = []

    def air_temperature(self) -> np.ndarray:
        """Return the temperature of the air in K."""
        return self._required("air temperature") + _ZERO_CELSIUS

    def humidity(self) -> np.ndarray:
        """Return the relative humidity, from 0 to 1."""
        percent = self._optional("humidity in percent")
        if percent is not None:
            return percent * 0.01
        fraction = self._optional("humidity as a fraction")
        if fraction is None:
            raise InputError("has no humidity; give RH_air or Pv_air beside weather")
        return fraction

    def wind(self) -> np.ndarray:
        """Return the wind speed in m/s."""
        return self._required("wind speed")

    def sun(self) -> np.ndarray:
        """Return the solar irradiance in W/m²: the beam, an isotropic sky and the ground."""
        import pvlib

        diffuse = self._required("diffuse radiation")
        zenith, azimuth = self._sun_position()
        cos_zenith = np.maximum(np.cos(np.radians(zenith)), 0)
        beam = self._beam(diffuse, cos_zenith)
        irradiance = pvlib.irradiance.get_total_irradiance(
            surface_tilt=self._tilt,
            surface_azimuth=self._azimuth,
            solar_zenith=zenith,
            solar_azimuth=azimuth,
            dni=beam,
            ghi=beam * cos_zenith + diffuse,
            dhi=diffuse,
            albedo=_GROUND_ALBEDO,
        )
        return np.asarray(irradiance["poa_global"])

    def sky(self) -> np.ndarray:
        """Return the radiant temperature in K of all that the face sees.

        That is the sky, and ground which radiates as a black body at the air's temperature.
        """
        air = _interval_means(self.air_temperature())
        from_ground = _STEFAN_BOLTZMANN * air**4
        from_sky = self._optional("long-wave radiation")
        if from_sky is None or not np.nanmax(from_sky) > 0:
            self._warn("has no long-wave radiation, so the sky is taken to be clear at all times")
            emissivity = _CLEAR_SKY_FACTOR * air**2
            from_sky = emissivity * from_ground
        sky_view_factor = (1 + np.cos(np.radians(self._tilt))) / 2
        irradiance = sky_view_factor * from_sky + (1 - sky_view_factor) * from_ground
        return np.asarray((irradiance / _STEFAN_BOLTZMANN) ** 0.25)

    def rain(self) -> np.ndarray:
        """Return the rain in kg/m²/s that falls and is driven onto the face, in the open."""
        falling = self._rain_in_mm_per_hour()
        if not np.nanmax(falling) > 0:
            self._warn(
                "has no rain; if it should, give rain beside weather, and if not, rain_exposure = 0"
            )
            return np.nan_to_num(falling)
        unknown_rows = int(np.isnan(falling).sum())
        if unknown_rows:
            self._warn(
                f"does not give the rain in {unknown_rows:,} rows, which are taken to be dry"
            )
        falling = np.nan_to_num(falling)

        tilt = np.radians(self._tilt)
        upward_share = max(np.cos(tilt).round(12), 0)  # rounded, to be exactly zero for a wall
        on_face = falling * upward_share
        is_horizontal = self._tilt % 180 == 0
        if not is_horizontal:
            on_face = on_face + self._driving_rain(falling) * np.sin(tilt)
        return np.asarray(on_face) / _HOUR

    def _sun_position(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sun's zenith angle and azimuth in degrees, in the middle of each interval."""
        import pandas as pd
        import pvlib

        site = self._weather.site
        first = self._weather.start or self._weather.typical_start
        assert site is not None and first is not None
        if not first.tzinfo:
            first = (first - timedelta(hours=site.utc_offset)).replace(tzinfo=UTC)
        middles = pd.to_timedelta(self._weather.t - self.interval / 2, unit="s")
        position = pvlib.solarposition.get_solarposition(
            pd.Timestamp(first) + middles, site.latitude, site.longitude, site.altitude
        )
        return position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()

    def _beam(self, diffuse: np.ndarray, cos_zenith: np.ndarray) -> np.ndarray:
        """Return the direct normal irradiance, from that on the horizontal if need be."""
        normal = self._optional("direct radiation")
        if normal is not None:
            return normal
        horizontal = self._optional("direct radiation on the horizontal")
        if horizontal is None:
            horizontal = np.maximum(self._required("global radiation") - diffuse, 0)
        is_day = cos_zenith > 0
        return np.asarray(horizontal / np.maximum(cos_zenith, _LEAST_COS_ZENITH) * is_day)

    def _rain_in_mm_per_hour(self) -> np.ndarray:
        depth = self._optional("rain per interval")
        if depth is not None:
            return np.asarray(depth * _HOUR / self.interval)
        rate = self._optional("rain per hour")
        return np.zeros(len(self._weather.t)) if rate is None else rate

    def _driving_rain(self, falling: np.ndarray) -> np.ndarray:
        """Return the rain in mm/h that the wind drives onto a wall with this azimuth."""
        wind_angle = np.radians(self._required("wind direction") - self._azimuth)
        windward_share = np.maximum(np.cos(wind_angle), 0)
        driven = (
            _DRIVING_RAIN_FACTOR * self.wind() * windward_share * falling**_DRIVING_RAIN_EXPONENT
        )
        return np.where(falling > 0, driven, 0)  # a gap in the wind is harmless while it is dry

    def _optional(self, quantity: str) -> np.ndarray | None:
        """Return the first of a quantity's columns that the file has and that is not all gaps."""
        for title in _TITLES[quantity]:
            column = self._weather.columns.get(title)
            if column is not None and not np.isnan(column).all():
                return column
        return None

    def _required(self, quantity: str) -> np.ndarray:
        column = self._optional(quantity)
        if column is None:
            raise InputError(f"has no {quantity}; give the keys that need it beside weather")
        return column

    def _warn(self, text: str) -> None:
        self.remarks.append(Remark(RemarkKind.WARNING, text))


def _interval_means(values: np.ndarray) -> np.ndarray:
    """Return the mean of each value and the one before. The first value stays as it is."""
    return (values + np.append(values[0], values[:-1])) / 2
