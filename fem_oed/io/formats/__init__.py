"""Files whose layout is fixed by the program that writes them, so that little has to be detected.

Start with delphin_ccd.py, the shortest. A format for `read_table` has one function that recognises
it and one that reads it, and `_open` in reader.py calls both.

    weather.py      `WeatherFile` and `Site`, which the two weather formats return
    epw.py          EnergyPlus weather
    wufi_wac.py     WUFI weather
    delphin_ccd.py  a DELPHIN climate series
    delphin_m6.py   a DELPHIN material, which `read_m6` reads into the entries of a material
"""
