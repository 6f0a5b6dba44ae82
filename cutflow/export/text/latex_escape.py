"""Any text as ASCII that pdflatex sets with its standard fonts and amsmath alone."""

import unicodedata

_SYMBOLS = {
    **{x: "\\" + x for x in "#$%&_{}"},
    **{x: f"${x}$" for x in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"},
    **{"–": "--", "—": "---", "‐": "-", "‑": "-", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"},
    **{
        x: rf"\{name}{{}}"
        for x, name in zip("ßøØłŁæÆœŒı", ["ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE", "i"], strict=True)
    },
    **{"−": "$-$", "′": "$'$", "″": "$''$", "°": r"$^\circ$", "†": r"$\dagger$", "√": r"$\surd$", "⁄": "/"},
    **{"×": r"$\times$", "·": r"$\cdot$", "±": r"$\pm$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$"},
    **{"↑": r"$\uparrow$", "↓": r"$\downarrow$", "→": r"$\to$", "∞": r"$\infty$", "ℓ": r"$\ell$", "⊥": r"$\perp$"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
#: TeX has no names for the Greek capitals that look like Latin ones.
_LATIN_CAPITALS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))


def _greek_letters() -> dict[str, str]:
    found = {}
    for number, name in enumerate(_GREEK.split()):
        letter = chr(ord("α") + number)
        found[letter] = "$o$" if name == "omicron" else rf"$\{name}$"
        if name != "varsigma":
            found[letter.upper()] = rf"$\{name.capitalize()}$"
    return found | _LATIN_CAPITALS


_SYMBOLS |= _greek_letters()


def _character(x: str) -> str:
    if x in _SYMBOLS or " " <= x <= "~":
        return _SYMBOLS.get(x, x)
    tag, parts = unicodedata.decomposition(x).partition(" ")[0], unicodedata.normalize("NFKD", x)
    if tag in ("<sub>", "<super>"):
        return rf"\text{tag.strip('<>')}script{{{escape(parts)}}}"
    if len(parts) == 2 and parts[0].isascii() and parts[0].isalpha() and parts[1] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    return "".join(map(_character, parts)) if parts != x else f"(U+{ord(x):04X})"


def escape(text: str) -> str:
    """Greek letters, indices, accents and common symbols are set as such; any other character as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))
