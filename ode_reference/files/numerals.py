"""Numbers as spreadsheets write them, in any country."""

import re
import unicodedata

MISSING = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "–", "—", ".", ".."))


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{thousands} '’])(?:[0-9]{{3}}(?P=gap))*[0-9]{{3}}"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" * (thousands == ",")
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?[0-9])(?P<whole>{grouped}{lakhs}|[0-9]*)(?:[{decimal}](?P<part>[0-9]*))?"
        r"(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))? ?(?P<percent>%?)"
    )


_BY_DECIMAL_MARK = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The number that `text` is with each decimal mark that suits it: "1,5" has one, and "1,500" two."""
    if not text.isascii():
        # Wide digits become plain ones, but a superscript must not: 10² is not 102.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.replace("−", "-").replace("–", "-")
    found = {}
    for mark, pattern in _BY_DECIMAL_MARK.items():
        if match := pattern.fullmatch(text):
            digits = "".join(filter(str.isdigit, match["whole"]))
            exponent = int(match["exponent"] or 0) - 2 * len(match["percent"])
            found[mark] = float(f"{match['sign']}0{digits}.{match['part'] or ''}e{exponent}")
    return found
