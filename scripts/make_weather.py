"""Write the made-up weather year of the bundled `facade` study: python scripts/make_weather.py

It is a temperate, westerly climate at 50 degrees north: smooth seasons and days, and seeded
spells of cloud and rain.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS, LATITUDE = 8760, np.radians(50)
random = np.random.default_rng(1)


def spells(hours: float) -> np.ndarray:
    """Noise of size one that stays alike for so long."""
    memory = np.exp(-1 / hours)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(HOURS))


days = (np.arange(HOURS) + 0.5) / 24
summer, afternoon = -np.cos(2 * np.pi * (days - 15) / 365), -np.cos(2 * np.pi * (days - 0.125))
gloom = spells(30) - 0.3 * summer
cloud = 1 / (1 + np.exp(-2 * gloom - 0.8))
rain = np.maximum(gloom + 0.7 * spells(3) - 1.65, 0) * 1.8
air = 10 + 8 * summer + (1.5 + 3 * (1 - cloud)) * afternoon + 2.5 * spells(100)
humidity = np.clip(
    0.68 - 0.06 * summer - 0.1 * afternoon + 0.15 * cloud + 0.15 * (rain > 0), 0.3, 0.98
)
wind, direction = np.abs(3.5 + gloom + 1.2 * spells(12)), (250 + 55 * spells(24)) % 360

declination = -0.4093 * np.cos(2 * np.pi * (days + 10) / 365)
height = np.sin(LATITUDE) * np.sin(declination) - np.cos(LATITUDE) * np.cos(declination) * np.cos(
    2 * np.pi * days
)
height = np.maximum(height, 0)
direct, diffuse = 950 * height**1.3 * (1 - cloud), height * (110 + 130 * cloud)
sky = (0.76 + 0.2 * cloud) * 5.67e-8 * (air + 273.15) ** 4

preamble = f"""WUFI®_WAC_02
10\tLine Offset to 'Number of Data Columns'
Nowhere
A made-up temperate year, from scripts/make_weather.py of fem-oed
0\tLongitude [°]; East is positive
50\tLatitude [°]; North is positive
50\tHeightAMSL [m]
0\tTime Zone [h from UTC]; East is positive
1\tTime Step [h]
{HOURS}\tNumber of DataLines
8\tNumber of DataColumns
TA\tHREL\tWS\tWD\tRN\tISDH\tISD\tILAH
"""
columns = (air.round(1), humidity.round(2), wind.round(1), direction.round(-1), rain.round(1))
rows = np.column_stack([*columns, direct.round(), diffuse.round(), sky.round()]) + 0.0
text = preamble + "".join("\t".join(f"{value:g}" for value in row) + "\n" for row in rows)
(Path(__file__).parents[1] / "fem_oed" / "studies" / "facade.wac").write_text(
    text, encoding="utf-8"
)
