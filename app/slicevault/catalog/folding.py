"""Text in the forms in which it is compared. They are worked out here, so that every database matches alike."""

import re
import unicodedata

# Unicode has no decomposition for these, though people take the stroke for an accent.
_STROKES = str.maketrans("øłđħŧ", "oldht")
_APOSTROPHES = re.compile("['\N{RIGHT SINGLE QUOTATION MARK}]")


def fold_name(name: str) -> str:
    """Without letter case, or the empty components that may or may not end a group."""
    return _trimmed(_without_case(name))


def name_letters(name: str) -> str:
    """As `fold_name`, but with one character for each of the name's own, which is what a ? stands for. ß stays ß."""
    pairs = ((letter, _without_case(letter)) for letter in unicodedata.normalize("NFC", name))
    return _trimmed("".join(folded if len(folded) == 1 else letter.lower()[0] for letter, folded in pairs))


def fold_text(text: str) -> str:
    """For fuzzy matching: without case or accents."""
    if text.isascii():
        return text.lower()
    letters = (c for c in unicodedata.normalize("NFKD", _without_case(text)) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters)).translate(_STROKES)  # Hangul gets its syllables back.


def name_words(name: str) -> list[str]:
    """For fuzzy matching: without case, accents or punctuation. Wildcards stay."""
    return re.findall(r"[\w*?]+", _APOSTROPHES.sub("", fold_text(name)))


def _without_case(text: str) -> str:
    """Turkish pairs its dotted and dotless i the other way round, so all four are one letter here."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return folded.replace("i\N{COMBINING DOT ABOVE}", "i").replace("\N{LATIN SMALL LETTER DOTLESS I}", "i")


def _trimmed(name: str) -> str:
    groups = ("^".join(part.strip() for part in group.split("^")).rstrip("^") for group in name.split("="))
    return "=".join(groups).rstrip("=")
