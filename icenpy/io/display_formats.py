"""SPSS, SAS and Stata store every time as a number: only its display format says what it counts.

The libraries that read these files know few of the formats, and cut durations at 24 hours.
"""

import re

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.io.typed import DAY, dates, durations

_SPSS_ORIGIN = "1582-10-14"
_ORIGIN = "1960-01-01"  # of SAS and Stata
_SPSS_DATE = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_SPSS_NUMBER = re.compile(
    r"[FENZP]|COMMA|DOT|DOLLAR|PCT|CC[A-E]|P?IB(HEX)?|RB(HEX)?|PK|WKDAY|MONTH"
)
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*"
    r"|([BE]|IS)8601(D[TNZX]|LX)|[A-Z]{3}DFDT"
)
_SAS_DATE = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|P?D?JUL(IAN|DAY|G|I)"
    r"|MONNAME|MONTH|MONYY|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]"
    r"|NLDATE[A-Z]*|([BE]|IS)8601DA|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|HE?B?DATE"
)
_SAS_DURATION = re.compile(r"TIME|HHMM|HOUR|MMSS")
_SAS_CLOCK = re.compile(r"TOD|TIMEAMPM|NLTIM[A-Z]*|([BE]|IS)8601(T[MZX]|LZ)")
_SAS_NUMBER = re.compile(
    r"[FEDZ]?|BEST[DX]?|(COMMA|DOLLAR|EURO|NUM)X?|PERCENTN?|NEGPAREN|PVALUE|FRACT|ODDSR|SSN|ROMAN"
    r"|NL(NUM|MN|PCT|BEST|PVALUE)[A-Z]*|HEX|OCTAL|BINARY|WORD[FS]|YEN"
)
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2, "y": 1}  # in a year


def from_spss(values: Array, display: str) -> pd.Series | None:
    """What the numbers of a format mean, or None if the format is not known."""
    name = _name(display)
    if _SPSS_DATE.fullmatch(name):
        return dates(values, _SPSS_ORIGIN)
    if _SPSS_DURATION.fullmatch(name):
        return durations(values)
    return pd.Series(values) if _SPSS_NUMBER.fullmatch(name) else None


def from_sas(values: Array, display: str) -> pd.Series | None:
    """Likewise for SAS, whose dates count days and whose other times count seconds."""
    name = _name(display)
    if _SAS_DATETIME.fullmatch(name):
        return dates(values, _ORIGIN)
    if _SAS_DATE.fullmatch(name):
        return dates(values * DAY, _ORIGIN)
    if _SAS_DURATION.fullmatch(name):
        return durations(values)
    if _SAS_CLOCK.fullmatch(name):
        return _clock(values)
    return pd.Series(values) if _SAS_NUMBER.fullmatch(name) else None


def from_stata(values: Array, display: str) -> pd.Series | None:
    """Likewise for Stata, which counts milliseconds, days, or parts of a year."""
    match = re.match(r"%-?(?:t(.)|(d))(.*)", display)
    if match is None or match[1] == "g":
        return pd.Series(values)
    unit = match[1] or match[2]
    if unit in "cC":
        seconds = values / 1000 - (_leap_seconds(values / 1000) if unit == "C" else 0)
        shows_date = not match[3] or re.search("[CcYyJjNnDdWwq]|[Mm]on", match[3])
        return dates(seconds, _ORIGIN) if shows_date else _clock(seconds)
    if unit == "d":
        return dates(values * DAY, _ORIGIN)
    if unit not in _STATA_PERIODS:
        return None
    counts = np.nan_to_num(values - (1960 if unit == "y" else 0)).astype(int)
    years, periods = np.divmod(counts, _STATA_PERIODS[unit])
    months = 12 * years + (0 if unit == "w" else periods * 12 // _STATA_PERIODS[unit])
    days = (np.datetime64(_ORIGIN, "M") + months).astype("datetime64[D]").astype(int)
    days = days + (7 * periods if unit == "w" else 0)
    return dates(np.where(np.isnan(values), np.nan, days) * DAY)


def _name(display: str) -> str:
    """A format without its width and decimals: ``E8601DA10.`` gives ``E8601DA``."""
    return display.upper().rstrip("0123456789. ")


def _clock(seconds: Array) -> pd.Series:
    """A format that shows only the time of day serves both durations and dates with a time."""
    return dates(seconds, _ORIGIN) if (np.abs(seconds) > 3_653 * DAY).any() else durations(seconds)


def _leap_seconds(seconds: Array) -> Array:
    """How many leap seconds Stata's %tC has counted by each time."""
    januaries = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    julys = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
    months = sorted([f"{year}-01" for year in januaries] + [f"{year}-07" for year in julys])
    after = (np.array(months, "datetime64[s]") - np.datetime64(_ORIGIN, "s")).astype(int)
    return np.searchsorted(after + np.arange(after.size), seconds, side="right")
