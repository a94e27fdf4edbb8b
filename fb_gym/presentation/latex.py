"""Text for LaTeX. It compiles with pdfLaTeX and no further package, whatever the text holds."""

import re
import unicodedata

from fb_gym.terminal import printable

_SPECIAL = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    '"': "''",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
}
# TeX has no names for the Greek letters that look like Latin ones.
_SPECIAL |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# Beyond ASCII, what the default fonts have: these signs, and Latin letters with these accents.
_SIGNS = "–—‘’“”…†§°·×÷²³¹µ→←€£ßæÆøØœŒłŁ"
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_LAST_ACCENTED = "ž"


def escaped(text: str) -> str:
    r"""``text`` as text. A character that the default fonts lack is given by its number.

    >>> print(escaped("γ=0.9 & 5% é 中"))
    $\gamma$=0.9 \& 5\% é U+4E2D
    """
    text = printable(unicodedata.normalize("NFC", text))
    spelt = re.sub("-(?=-)", "-{}", "".join(map(_character, text)))
    return re.sub(r"(?<=\s)''(?=\w)", "``", spelt)


def _character(char: str) -> str:
    if char in _SPECIAL:
        return _SPECIAL[char]
    if greek := _GREEK.fullmatch(unicodedata.name(char, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        if "Α" <= char <= "ω":
            return f"$\\{name.lower() if greek[1] == 'SMALL' else name.title()}$"
    accented = char <= _LAST_ACCENTED and _ACCENTED.fullmatch(unicodedata.normalize("NFD", char))
    return char if char.isascii() or char in _SIGNS or accented else f"U+{ord(char):04X}"


def compact(table: str) -> str:
    """``table`` in small type. Where graphicx is loaded, one that is too wide shrinks to fit."""
    return rf"""{{\scriptsize\let\footnotesize\scriptsize\setlength{{\tabcolsep}}{{3pt}}\leavevmode
\setbox0\hbox{{%
{table.rstrip()}}}%
\ifdefined\resizebox\ifdim\wd0>\linewidth\setbox0\hbox{{\resizebox{{\linewidth}}{{!}}{{\box0}}}}\fi\fi
\box0}}
"""
