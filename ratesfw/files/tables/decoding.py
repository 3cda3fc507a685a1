"""From the bytes of a text file to its characters."""

import codecs
import re

import charset_normalizer

from ratesfw.files.tables.cells import refusal

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_STRAY = re.compile("[\udc80-\udcff]+")
_WESTERN_LETTERS = re.compile("[àáâãäåæçèéêëìíîïñòóôõöøùúûüß]{1,2}", re.IGNORECASE)
_WESTERN_SIGNS = re.compile("[\xa0€£¥§°©®«»–—‘’“”•…×µà]{1,2}")
_BINARY = re.compile("[\x01-\x08\x0e-\x19]")
_SAMPLE = 4096


def decode(path: str, content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text of a file, and its encoding if that is only a guess.

    Digits are the same in every code page, so a guess matters only to those who read other letters from the file.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding) or _wide(content)
    if encoding:
        try:
            return content.decode("utf-8" if content.startswith(codecs.BOM_UTF8) else encoding), None
        except UnicodeError:
            raise refusal(path, f"the file is not valid {encoding}; set encoding to the one it is saved in") from None
    text = content.decode("utf-8", "surrogateescape")
    if len(_BINARY.findall(text[:_SAMPLE])) > 2:
        raise refusal(path, "the file is not a table; save it as CSV, TSV or xlsx")
    if all(map(_is_western, _STRAY.finditer(text))):
        return _STRAY.sub(_as_western, text), None
    foreign = b"\n".join(line for line in content.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(foreign[: 16 * _SAMPLE], cp_isolation=_CODE_PAGES).best()
    guess = best.encoding if best else "cp1252"
    return content.decode(guess, "replace"), guess


def _wide(content: bytes) -> str | None:
    """UTF-16 without its mark shows as a zero in every other byte."""
    even, odd = content[0:_SAMPLE:2], content[1:_SAMPLE:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > 4 * odd.count(0) else None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _is_western(stray: re.Match[str]) -> bool:
    """Whether bytes that are not UTF-8 make a sign, or an accent within a Latin word, in Windows-1252."""
    text = _as_western(stray)
    around = stray.string[max(stray.start() - 1, 0) : stray.end() + 1]
    in_word = any(letter.isascii() and letter.isalpha() for letter in around)
    return bool(_WESTERN_SIGNS.fullmatch(text) or (in_word and _WESTERN_LETTERS.fullmatch(text)))
