"""Numbers as people write them: `$4.50`, `1.000,50`, `1 234`, `1.2E+06`."""

import re
from collections.abc import Iterable
from typing import Literal

Decimal = Literal["point", "comma"]

_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CAD|AUD|CHF|JPY|INR|BRL|SEK|NOK|DKK|PLN|kr\.?|zł)"
)
_CODES = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₺": "TRY", "₪": "ILS", "zł": "PLN"}
_CODES |= {"US$": "USD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "R$": "BRL"}
_WRITTEN = re.compile(
    rf"'?(?P<sign>[-+\u2212]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>-?)"
    rf"(?P<digits>[.,]?[0-9][0-9.,\s'\u2019]*?)(?P<power>E[-+]?[0-9]{{1,3}})?\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)
_MAX_LENGTH = 60
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789.,-"}
_DURATION = re.compile(r"<?[0-9]+:[0-5][0-9]:[0-5][0-9]|(?:[0-9.]+ ?(?:h|min|m|s)\b ?){1,3}")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}\s'\u2019][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    return re.compile(rf"(?P<whole>[0-9]*|{grouped}|{lakhs})(?:[{mark}](?P<part>[0-9]*))?")


_GRAMMARS: dict[Decimal, re.Pattern[str]] = {
    "point": _grammar(".", ","),
    "comma": _grammar(",", "."),
}


def number_readings(text: str) -> dict[Decimal, float]:
    """Returns the text's value under each decimal mark that can read it."""
    text = text.strip()
    if len(text) > _MAX_LENGTH:
        return {}
    if text.isascii() and text.isdigit():
        return {"point": float(text), "comma": float(text)}
    if not (written := _WRITTEN.fullmatch(text.translate(_FULL_WIDTH))):
        return {}
    sign = "-" if written["inner"] or written["sign"] not in "+" else ""
    readings = {}
    for decimal, grammar in _GRAMMARS.items():
        if found := grammar.fullmatch(written["digits"].strip()):
            whole = re.sub(r"\D", "", found["whole"])
            if not (written["power"] and whole != found["whole"]):
                readings[decimal] = float(
                    f"{sign}0{whole}.{found['part'] or 0}{written['power'] or ''}"
                )
    return readings


def spell_id(text: str) -> str:
    """A column of whole numbers with gaps in it leaves pandas as 7001.0."""
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def is_quantity(text: str) -> bool:
    """Recognises a number, a percentage or a duration."""
    text = text.strip()
    return bool(number_readings(text.strip("<>% ")) or _DURATION.fullmatch(text))


def currency_of(text: str) -> str | None:
    """`$`, `€` or `£` for their usual spellings; any other currency as it is written."""
    written = _WRITTEN.fullmatch(text.strip()[:_MAX_LENGTH])
    sign = written and (written["before"] or written["after"])
    if not sign:
        return None
    return {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}.get(sign.upper(), sign.upper())


def currency_code(text: str) -> str | None:
    """Returns the ISO 4217 code that a cell or a header states. A bare `$` could be many."""
    found = re.search(rf"(?<![A-Za-z]){_CURRENCY}(?![A-Za-z])", text[:_MAX_LENGTH])
    sign = found[0] if found else ""
    return _CODES.get(sign, sign if re.fullmatch("[A-Z]{3}", sign) else None)


def is_ambiguous(readings: dict[Decimal, float]) -> bool:
    return len(set(readings.values())) > 1


def infer_decimal(texts: Iterable[str]) -> Decimal | None:
    """Returns the decimal mark that some of the texts prove, unless others prove the other."""
    proven = {next(iter(found)) for text in texts if len(found := number_readings(text)) == 1}
    return proven.pop() if len(proven) == 1 else None
