"""Guessing the code page of text that is not UTF-8.

A data file may have only two or three words beyond ASCII, too few for general detectors. So each reading
gets a cost, roughly the negative log of its chance as labels in that script, and the cheapest wins.
"""

import re
import unicodedata
from collections.abc import Iterable

from longee.privacy import private

# What every note about a guessed encoding starts with, so that later errors can repeat it.
GUESS = "The file is not UTF-8"

_RUSSIAN = "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфіёъїє"
_GREEK = "αοιετνρκσπμηςυλάίόέγδήωχύθφώβξζψϊ"
# Each alphabet's letters beyond ASCII, the commonest first, and the cost of the code page itself.
_ALPHABETS = {
    "cp1252": ("éäüöèáóíàñçãåøúßêæôâõîûëïòùìœšžðþýÿ", 0),
    "cp1250": ("áéíółěčřšžęąśżüöäýćńőůúăţşźňűđľťďôîâß", 5),
    "cp1251": (_RUSSIAN, 4),
    "cp1253": (_GREEK, 5),
}
# The first and last codes of each script's everyday characters, and the cost of one of them.
_IDEOGRAPHS = {
    "cp932": ("shift_jis", [(0xA6, 0xDF, 4.6), (0x8140, 0x8396, 5.0), (0x889F, 0x9872, 8.0)]),
    "gbk": ("gb2312", [(0xA1A1, 0xA3FE, 9.0), (0xB0A1, 0xD7F9, 8.0)]),
    "cp950": ("big5", [(0xA140, 0xA3BF, 10.0), (0xA440, 0xC67E, 8.6)]),
    "cp949": ("euc_kr", [(0xB0A1, 0xC8FE, 10.0)]),
}
# Sex, yes and no, group, treatment and the like, which data files are full of.
_COMMON_IDEOGRAPHS = "男女是否有无無组組群别別性年龄齡药藥薬治疗療对對対照高中低周週"
# Most Korean is written with no doubled first consonant, and one of six final ones or none.
_PLAIN_SYLLABLE = re.compile(
    "[^\u1101\u1104\u1108\u110a\u110d][\u1161-\u1175][\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?"
)
# An accented capital reads as a half-width kana, and with the next letter as an ideograph.
_KANA = "[\uff61-\uff9f]"
_AMID_LATIN = re.compile(
    f"(?<=[A-Za-z])({_KANA}{{1,2}}(?!{_KANA})|[^\\0-\x7f](?=[A-Za-z]))|(?<!{_KANA}){_KANA}(?=[A-Za-z])"
)
_SIGNS = "°µ±²³–—‘’“”„€£§×½¼…«»®©·ºª´\xa0"
_ORDINARY = 3.0
_UNUSUAL = 14.0
_CLEAR_LEAD = 8.0
_MOST_WORDS = 300


def guess_code_page(texts: Iterable[bytes], notes: list[str]) -> str:
    """The likeliest code page, with a note that shows the other readings if it is unsure."""
    # No second byte of a character is below 0x30, so words can be split at such bytes.
    all_words = (word for text in texts for word in re.split(rb"[\x00-\x3f]+", text))
    words = list(dict.fromkeys(word[:200] for word in all_words if not word.isascii()))[
        :_MOST_WORDS
    ]
    readings: dict[tuple[str, ...], tuple[float, str]] = {}
    for name in (*_ALPHABETS, *_IDEOGRAPHS):
        try:
            decoded = tuple(word.decode(name) for word in words)
        except UnicodeDecodeError:
            continue
        if name in _ALPHABETS:
            cost = _ALPHABETS[name][1] + sum(_spelling_cost(word, name) for word in decoded)
        else:
            cost = 5 + sum(_ideograph_cost(letter, name) for letter in "".join(decoded))
            cost += 6 * len(_AMID_LATIN.findall(" ".join(decoded)))
        readings.setdefault(decoded, (cost, name))
    ranked = sorted((cost, name, decoded) for decoded, (cost, name) in readings.items())
    least, best, decoded = ranked[0] if ranked else (0, "latin-1", ())
    rivals = [(name, reading) for cost, name, reading in ranked[1:5] if cost < least + _CLEAR_LEAD]
    if not rivals:
        notes.append(f"{GUESS}, and was read as {best}. If its labels look wrong, give encoding=.")
        return best
    place = next(n for n, word in enumerate(decoded) if word != rivals[0][1][n])
    alternatives = ", or ".join(
        f"encoding={name!r} for {private(repr(reading[place]))}" for name, reading in rivals
    )
    notes.append(
        f"{GUESS}, and its encoding is unsure. It was read as {best}, which gives "
        f"{private(repr(decoded[place]))}. "
        f"If that is wrong, give {alternatives}."
    )
    return best


def _spelling_cost(word: str, code_page: str) -> float:
    """The cost of a word as the code page's alphabet would spell it. A likelier word costs less."""
    letters = _ALPHABETS[code_page][0]
    is_latin = letters not in (_RUSSIAN, _GREEK)
    cost = 0.0
    for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        rank = letters.find(letter.lower())
        if letter.isascii():
            cost += _ORDINARY
        elif rank >= 0:
            cost += 2.2 + rank / 11
        else:
            is_inside = before.isalpha() and after.isalpha() and letter not in "’´–\xa0"
            cost += 5 if letter in _SIGNS and not is_inside else _UNUSUAL
        if before.isalpha() and letter.isalpha() and not (before + letter).isascii():
            # Accents come singly among plain letters, and other alphabets do not mix with those.
            is_mixed = before.isascii() or letter.isascii()
            cost += (0 if is_mixed else 3) if is_latin else (6 if is_mixed else 0)
            if before.islower() and letter.isupper():
                cost += 6
            if before == "ς" or (letter == "σ" and not after.isalpha()):
                cost += 6
    if len(word) > 1 and word.isupper() and not (is_latin and word[0].isascii()):
        cost += 4
    if letters == _GREEK and len(word) > 3 and not word.isupper():
        # A Greek word of several syllables has one accent.
        has_one_accent = unicodedata.normalize("NFD", word).count("\u0301") == 1
        cost += 0 if has_one_accent else 4
    is_all_accents = word.isalpha() and not re.search("[A-Za-z]", word) and word not in "àéè"
    return cost + 3 if is_latin and is_all_accents else cost


def _ideograph_cost(letter: str, code_page: str) -> float:
    if letter.isascii():
        return _ORDINARY
    if letter in _COMMON_IDEOGRAPHS:
        return 5.0
    if code_page == "cp949" and _PLAIN_SYLLABLE.fullmatch(unicodedata.normalize("NFD", letter)):
        return 6.8
    standard, ranges = _IDEOGRAPHS[code_page]
    code = int.from_bytes(letter.encode(standard, "ignore"))
    return next((cost for low, high, cost in ranges if low <= code <= high), _UNUSUAL)
