"""The text of one cell, rid of what spreadsheets and typesetting have done to it."""

import re
import unicodedata
from decimal import Decimal

_PLAIN_FORMS = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS |= {
    ord(sign): plain for sign, plain in {"º": "°", "℃": "°C", "℉": "°F", "\u2212": "-", "\u2013": "-"}.items()
}

_MISREAD_UTF8 = {"Â°": "°", "â„ƒ": "°C", "â„‰": "°F"}
_LONGEST = 500
"""No reading or heading is longer, and patterns are slow on text that is."""


def tidy(cell: str) -> str:
    """Without padding, full-width digits, typographic minus signs or the wrappers that keep an id as text."""
    if not cell.isascii():
        for misread, sign in _MISREAD_UTF8.items():
            cell = cell.replace(misread, sign)
        cell = unicodedata.normalize("NFC", cell.translate(_PLAIN_FORMS))
    cell = " ".join(cell.split())[:_LONGEST]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def fold(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", plain).casefold()


def split_camel_case(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(split_camel_case(text)))


def whole(cell: str) -> str:
    """Without the ".0" that a whole number gains in a column of floats."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def as_digits(cell: str) -> str:
    """An id or a date such as 2024050112, which a spreadsheet took for a number, unless that lost digits."""
    if re.fullmatch(r"[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*", cell):
        return re.sub(r"\D", "", cell)
    if match := re.fullmatch(r"\d[.,](\d+)[eE]\+(\d\d?)", cell):
        if len(match[1]) < int(match[2]):
            raise ValueError("has lost its last digits in a spreadsheet. Export it again with this column as text.")
        cell = f"{Decimal(cell.replace(',', '.')):f}"
    return whole(cell)
