"""What the names and labels in people's tables mean. Each pattern is for a whole name."""

import re

TIME = re.compile(
    r"(?i)(.*[ _.])?(dates?|datum|time|timestamp|datetime|period|day|week|month|quarter|year|fecha|yyyymm(dd)?)"
)
MORE_TIMES = re.compile(r"(?i)hour|minute|yr|jahr|monat|caldt|datadate|dlycaldt|mthcaldt|unix|epoch|(date|time)[ _.].*")
TIME_UNITS = ("year|yr|jahr", "quarter", "month|monat", "week", "day", "hour", "minute")  # from the coarsest

PLAIN_INDEX = re.compile(r"(?i)|unnamed: 0|index|id|#|row")
ROW_NUMBER = re.compile(
    r"(?i)|unnamed: [\d.]+|\.\.\.\d+|__index_level_\d+__|level_\d|row[ _.]?(names?|n[or]|num(ber)?)?|#"
)
IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|uid|uuid|key)|index|idx|no\.?|nr\.?|obs|case|record|instant|(s[rl]?|serial)\.? ?no\.?"
    r"|id[ _.].*|(row|customer|user|patient|passenger|subject|sample|case|person|order)id)|.*[a-z](Id|ID)"
)
REMARK = re.compile(r"(?i)(remark|note|comment|memo|description)s?")
TARGET = re.compile(r"(?i)y|target|label|class|response")

TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average|avg):?")
SUBTOTAL_STEMS = (b"otal", b"OTAL", b"umme", b"rgebnis", b"verage")  # parts of a word, which are quick to find
STATISTIC = re.compile(
    r"(?i)((grand|sub|overall|annuali[sz]ed|annual|monthly|weekly|daily|arithmetic|geometric|expected) ?)*"
    r"(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|min(imum)?|max(imum)?|count|var(iance)?|vol(atility)?"
    r"|s\.?d|std?\.? ?(dev(iation)?(\.[sp])?)?|standard dev(iation)?|skew(ness)?|kurt(osis)?|sharpe( ratio)?|cagr)"
    r"( returns?)?\.?:?"
)
UNIT = re.compile(
    r"\[.*\]|\(.*\)|in .+|[%‰$€£°-]|°?[CFK]|deg ?[CF]?|USD|EUR|GBP|CHF|ppm|ppb|rpm|mph|psi|bar|ft|lbs?|min|sec"
    r"|(year|month|day|hour)s|yrs?|percent|[kMGmcµunhd]?(m|g|s|l|L|h|N|J|W|Wh|V|A|Pa|Hz|mol|t)(\^?[23²³])?([/·*]\S+)?"
)

TICKER = re.compile(r"(?i)tickers?|symbols?|tic|permno|isin|cusip|sedol|ric|gvkey|asset|stock|security|name|code|fund")
# The fields of a download of prices. Of those that it has, the first one here is used.
PRICE_FIELDS = (
    r"adj(usted)?[ ._]?close|close[ ._]?adj(usted)?|adjusted",
    r"close(/last)?|closing[ _]price|last|px_last",
    r"price|prc|dlyprc|nav",
)
RETURN_FIELD = r"ret|returns?|dlyret|mthret"
OTHER_FIELDS = (
    r"(adj[ ._]?)?(open|high|low|volume)|vol\.?|dividends?|stock splits|capital gains|change( %)?|vwap|turnover|retx"
    r"|openint"
)


def is_time(name: str) -> bool:
    return bool(TIME.fullmatch(name) or MORE_TIMES.fullmatch(name))
