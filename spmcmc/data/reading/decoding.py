"""Bytes as text. A file with no mark of its encoding is read only if one reading is likely."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_ALPHABETS = (
    *("àâæçéèêëîïôùûü", "äöüßé", "áéíñóúü", "àáâãçéêíóôõú"),  # French, German, Spanish, Portuguese
    *("àèéìòù", "àçèéíïòóúü", "åæøäöé"),  # Italian, Catalan, Nordic
)
_SYMBOLS = "\xa0°µ²³ºª€£§©®±×·½¼«»‰–—‘’“”„…´¡¿"
_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
_CONSONANT = "[b-df-hj-np-tv-xz]"
# What Western words turn into in the Central European code page, and none of its languages has.
_NOT_CENTRAL = re.compile(
    f"[ŕĺ˛ş]|ń[aeiouáéíóú]|ă[oe]|őes?$|{_CONSONANT}[čř]{_CONSONANT}|ič{_CONSONANT}e|"
    f"ůt|[ms]ř$|ř[bdgnrsy]|ęt$|^.?.?/?mł$"
)
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[a-z][À-ÖØ-Þ]|[a-zà-ÿ][£³¡¿±½¼ª][a-zà-ÿ]|£[a-zà-ÿ]")


def decoded(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = encoding or marked or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding or chosen != "utf-8" or marked:
            line = content.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"line {line} is not valid in the encoding {chosen}. Give the right encoding=, "
                "or save the file again as UTF-8."
            ) from None
        text = content.decode("latin-1") if b"\0" in content else _from_code_page(content)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not a text file. Save the table as CSV or xlsx.")
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:400]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return name
    return None


def _from_code_page(content: bytes) -> str:
    """The Western European reading, if it makes words and the Central European one does not."""
    text = content.decode("cp1252", errors="replace")
    words = list(dict.fromkeys(_WORD.findall(text)))
    doubtful = [word for word in words if not _is_western(word)]
    if not doubtful:
        central = {word: word.encode("cp1252").decode("cp1250") for word in words}
        if not any(_NOT_CENTRAL.search(other.lower()) for other in central.values()):
            doubtful = [word for word in words if central[word] != word]
    if doubtful:
        raise ValueError(
            f"it is not UTF-8, and its code page is unclear: as cp1252, line "
            f"{text.count(chr(10), 0, text.index(doubtful[0])) + 1} has {doubtful[0]!r}. If right, "
            "give encoding='cp1252'. Otherwise give another encoding, such as 'cp1250' "
            "(Central European) or 'cp1251' (Cyrillic), or save the file again as UTF-8."
        )
    return text


def _is_western(word: str) -> bool:
    letters = {letter.lower() for letter in word if not letter.isascii() and letter not in _SYMBOLS}
    in_one_alphabet = any(letters <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)
    return in_one_alphabet and not _NOT_WESTERN.search(word)
