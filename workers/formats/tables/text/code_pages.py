"""The code page of a text that is not UTF-8. A page fits if the text then reads as its script's usual letters."""

import re
from contextlib import suppress

_SAMPLE_BYTES = 1_000_000
_DENSE = rb"[\x80-\xff]{3}|[\x81-\x9f].[\x81-\x9f]|[\x80-\xff](?:.?[\x80-\xff]){3}"
_CYRILLIC_WORD = "[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+"  # noqa: RUF001
_EAST_ASIAN = {
    # The page, the part of it that everyday text keeps to, and letters that everyday text lacks.
    "gb18030": ("gb2312", "[\u3040-\u30ff]"),
    "cp949": ("euc_kr", "[\u3040-\u9fff\uf900-\ufaff]"),
    "cp932": ("shift_jis", "[\uff61-\uff9f]"),
}
_TEMPERATURE = {"gb18030": "气温|温度", "cp949": "기온", "cp932": "気温", "big5": "氣溫|溫度"}
_LIKELY_HANGUL, _SURE_HANGUL = 5, 12
"""About half of all Chinese characters read as Hangul, so this many different ones seldom do, or never."""


def fitting_pages(data: bytes) -> list[str]:
    """The likeliest first. Empty for UTF-8 with a stray byte, and for Western text, whose accents stand apart."""
    lines = data[:_SAMPLE_BYTES].splitlines()[: -1 if len(data) > _SAMPLE_BYTES else None]
    sample = b"\n".join(line for line in lines if not line.isascii())
    strays = re.findall("[\udc80-\udcff]", sample.decode(errors="surrogateescape"))
    if 4 * len(strays) < sum(byte > 127 for byte in sample) or not re.search(_DENSE, sample):
        return []
    if headed := [page for page, word in _TEMPERATURE.items() if re.search(word, _decoded(sample, page))]:
        return headed
    words = _cyrillic_words(sample)
    # Chinese and Korean can look like a short word in one case, with an even number of letters.
    if any(word.istitle() or len(word) % 2 or len(word) > 6 for word in words):
        return ["cp1251"]
    return ["cp1251"] * bool(words) + _east_asian_pages(sample)


def _cyrillic_words(sample: bytes) -> list[str]:
    """Empty unless all of them are shaped like words."""
    text = _decoded(sample, "cp1251")
    words = re.findall(r"[^\x00-\x7f°№«»\xa0\u2013\u2014]+", text)
    is_mixed = re.search("[A-Za-z][\u0400-\u04ff]|[\u0400-\u04ff][A-Za-z]", text)
    return words if not is_mixed and all(re.fullmatch(_CYRILLIC_WORD, word) for word in words) else []


def _east_asian_pages(sample: bytes) -> list[str]:
    texts = {page: _decoded(sample, usual) for page, (usual, _) in _EAST_ASIAN.items()}
    pages = [page for page, text in texts.items() if text and not re.search(_EAST_ASIAN[page][1], text)]
    hangul = len(set(re.findall("[가-힣]", texts["cp949"]))) if "cp949" in pages else 0
    if hangul >= _LIKELY_HANGUL:
        return ["cp949", *(page for page in pages if page != "cp949" and hangul < _SURE_HANGUL)]
    return pages or [page for page in _TEMPERATURE if _decoded(sample, page)]


def _decoded(data: bytes, page: str) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode(page)
    return ""
