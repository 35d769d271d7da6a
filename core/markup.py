"""Escaping a user's text for LaTeX, XML and Matplotlib."""

import html
import re
import unicodedata

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029\ufffe\uffff]")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "-": "{-}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
_LATEX_MATH = {
    "−": "-",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "…": r"\ldots",
    "∞": r"\infty",
    "∫": r"\int",
    "→": r"\rightarrow",
    "≈": r"\approx",
    "≠": r"\neq",
    "≤": r"\leq",
    "≥": r"\geq",
    "⁻": "^{-}",
    "⁺": "^{+}",
    "ᵀ": r"^{\mathsf{T}}",
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot", "\u0308": "ddot"}
# The capitals that differ from Latin ones, and so have a command.
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def one_line(text: str) -> str:
    """Text with a space for each line break or other control character."""
    return _CONTROL.sub(" ", text)


def xml_text(text: str) -> str:
    """Text for an element or a quoted attribute, in SVG or HTML."""
    return html.escape(one_line(text))


def plot_text(text: str) -> str:
    """Text that Matplotlib reads neither as mathematics nor as a hidden legend entry."""
    escaped = one_line(text).replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def latex_text(text: str) -> str:
    """Text for LaTeX's text mode. pdfLaTeX takes Latin and Greek; other scripts need LuaLaTeX."""
    return "".join(map(_latex_letter, re.findall(".[\u0300-\u036f]?", one_line(text))))


def _latex_letter(letter: str) -> str:
    if letter in _LATEX:
        return _LATEX[letter]
    if letter.isascii() or (letter.isalpha() and ord(letter[0]) < 0x180 and len(letter) == 1):
        return letter
    math = _latex_math(letter)
    return (
        "".join(_LATEX.get(part, part) for part in letter)
        if math is None
        else rf"\ensuremath{{{math}}}"
    )


def _latex_math(letter: str) -> str | None:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter in _LATEX_MATH:
        return _LATEX_MATH[letter]
    if marks:
        inner = base if base.isascii() and base.isalpha() else _latex_math(base)
        return rf"\{_ACCENTS[marks[0]]}{{{inner}}}" if inner and marks[0] in _ACCENTS else None
    name, plain = unicodedata.name(base, ""), unicodedata.normalize("NFKC", base)
    if name.startswith(("SUPERSCRIPT", "SUBSCRIPT", "LATIN SUBSCRIPT")) and plain.isalnum():
        return f"{'^' if name.startswith('SUPER') else '_'}{{{plain}}}"
    word = name.rpartition(" ")[2].lower().replace("lamda", "lambda")
    if "α" <= base <= "ω":
        return "o" if word == "omicron" else "\\" + word
    return "\\" + word.capitalize() if base in _GREEK_CAPITALS else None
