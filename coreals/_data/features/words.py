"""The words of a text, in any script."""

import functools
import re
from unicodedata import category, normalize

# Thai and Lao, Myanmar, Khmer, kana, and the Chinese characters.
_UNSPACED = (
    "\u0e01-\u0eff\u1000-\u109f\u1780-\u17d3\u3005\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff"
    "\U00020000-\U000323af"
)
_UNSPACED_RUN = re.compile(f"([{_UNSPACED}]+)")
_PLAIN_WORD = re.compile(r"\w\w+")
_JOINERS = dict.fromkeys([0xAD, 0x200C, 0x200D])  # they change only how a word is drawn


@functools.cache
def _word_with_marks() -> re.Pattern[str]:
    r"""Return the pattern of a word. A vowel sign is a mark, which \w does not match."""
    marks = "".join(chr(code) for code in range(0x300, 0x1F000) if category(chr(code))[0] == "M")
    return re.compile(rf"\w[\w{marks}]+")


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()


def plain_words(text: str) -> list[str]:
    """Return the runs of two or more letters and digits, in lower case."""
    return _PLAIN_WORD.findall(_folded(text))


def words(text: str) -> list[str]:
    """Return them in lower case. In a script without spaces, each pair of characters is one."""
    if text.isascii():
        return plain_words(text)
    text = _folded(text).translate(_JOINERS).replace("i\N{COMBINING DOT ABOVE}", "i")
    found = []
    for at, run in enumerate(_UNSPACED_RUN.split(text)):
        if at % 2:
            found += [run[first : first + 2] for first in range(max(len(run) - 1, 1))]
        else:
            found += _word_with_marks().findall(run)
    return found


def count_gaps_between_words(text: str) -> int:
    """Return the number of spaces, counting one for every three characters that need none."""
    n_unspaced = 0 if text.isascii() else sum(map(len, _UNSPACED_RUN.findall(text)))
    return text.count(" ") + n_unspaced // 3
