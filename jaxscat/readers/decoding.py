"""From the bytes of a file to its text, in whatever encoding it was saved."""

import codecs
import re
import unicodedata
from pathlib import Path

MAX_BYTES = 10_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_CSV = "open it, and save the sheet with File > Save As > CSV UTF-8"
_BINARY = {
    (b"PK\x03\x04",): f"an Excel or OpenDocument workbook: {_SAVE_AS_CSV}. Unpack a zip archive",
    (b"\xd0\xcf\x11\xe0",): f"an Excel workbook: {_SAVE_AS_CSV}",
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh91AY"): "compressed: unpack it",
    (b"%PDF-",): "a PDF: copy its table into a text file",
}
# Of code pages that read equally well, the first is taken.
_CODE_PAGES = (
    "cp1252", "mac-roman", "cp1250", "cp850", "cp1251", "cp1253", "cp1254", "koi8-r", "cp866",
    "iso8859-2", "cp932", "gbk", "cp949", "big5",
)  # fmt: skip
# The letters beyond ASCII that one word may mix, language by language.
_ALPHABETS = (
    "äöüßé", "àâçèéêëîïôùûü", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "æøåäöé", "ąćęłńóśźż",
    "áčďéěíňóřšťúůýž", "áéíóöőúüű", "čćđšž", "âçğıöşüi̇", "ăâîşţ",
)  # fmt: skip
_LATIN = re.compile(r"[a-z\xc0-\u024f]+", re.IGNORECASE)
_SCRIPTS = (re.compile("[а-яёіїєґ]+"), re.compile("[ά-ώ]+"))
_SIGNS = "°±²³·×–—−“”„’µμθσδπγΔΩ€"


def decode(path: Path, limit: int = MAX_BYTES) -> str:
    """The text of a file of at most `limit` bytes."""
    return decode_as(path, None, limit)[0]


def decode_as(path: Path, encoding: str | None, limit: int = MAX_BYTES) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    with path.open("rb") as file:
        raw = file.read(limit + 1)
    for starts, kind in _BINARY.items():
        if raw.startswith(starts):
            raise ValueError(f"{path} is not text, but {kind}")
    if len(raw) > limit:
        raise ValueError(f"{path} is over the limit of {limit // 10**6} MB: split it")
    guess = None
    try:
        text = raw.decode(encoding or _unicode_encoding(raw))
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}: give one such as cp1250") from None
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"{path} is not in {encoding}: give another encoding") from None
        # Digits are the same in every code page, so the choice can only affect labels.
        sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
        guess = min(_CODE_PAGES, key=lambda page: _oddness(sample[:20_000], page))
        text = raw.decode(guess, errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not text: unpack it, or save the spreadsheet as CSV")
    return text, guess


def _unicode_encoding(raw: bytes) -> str:
    marked, start = next((name for mark, name in _MARKS if raw.startswith(mark)), None), raw[:200]
    if marked is None and 3 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked or "utf-8"


def _oddness(sample: bytes, page: str) -> float:
    """How little of the text, read in this code page, is words of one language or usual signs."""
    text = sample.decode(page, errors="replace")
    words = re.findall(r"(?:[A-Za-z]|[^\0-\x7f])+", text)
    return sum(_word_oddness(word) for word in words if not word.isascii())


def _word_oddness(word: str) -> float:
    bare = word.strip(_SIGNS)
    if re.fullmatch(r"[A-Za-z]*", bare) or re.fullmatch("[A-Za-z]+’[A-Za-z]+", bare):
        return 0.5 * (len(word) - len(bare) > 2)
    lower, is_cased = word.lower(), word.istitle() or word.islower() or word.isupper()
    foreign = [letter for letter in lower if not letter.isascii()]
    if _LATIN.fullmatch(word) and is_cased:
        if any(set(foreign) <= set(letters) for letters in _ALPHABETS):
            return 0.6 * (3 * len(foreign) > 2 * len(word))
    elif any(script.fullmatch(lower) for script in _SCRIPTS) and is_cased:
        has_vowel = re.search("[аеиоуыэюяіαεηιουω]", unicodedata.normalize("NFD", lower))
        return 0.1 + 0.3 * (not word.istitle()) + 0.5 * (len(word) < 3 or not has_vowel)
    elif all(unicodedata.east_asian_width(letter) == "W" for letter in word):
        return 0.3
    return 1.0
