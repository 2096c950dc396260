"""A table that a chapter showed, as LaTeX that pdfLaTeX can set with the booktabs package."""

import re
import unicodedata

_SYMBOLS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, they would be options of the line break
    **{"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "×": r"$\times$", "≈": r"$\approx$"},
    **{"−": "$-$", "–": "--", "’": "'", "²": "$^2$", "₀": "$_0$", "₁": "$_1$", "₂": "$_2$"},
    **{"∞": r"$\infty$", "≠": r"$\ne$"},
}
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΦΨΩ"  # LaTeX has no command for those that look Latin


def tabular(markdown: str, comment: str) -> str:
    """From the output of `markdown.frame_table`, so that it is rounded as the book's is."""
    header, rule, *rows = [
        re.split(r"(?<!\\)\|", line)[1:-1] for line in markdown.strip().splitlines()
    ]
    alignment = "".join("r" if cell.strip().endswith(":") else "l" for cell in rule)
    lines = [
        f"% {' '.join(comment.split())}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\toprule", _row(header), r"\midrule", *map(_row, rows), r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    texts = [re.sub(r"\\(.)", r"\1", cell.strip()) for cell in cells]
    texts = [re.sub(r"^-(?=\d)", "−", text) for text in texts]
    return " & ".join("".join(map(_character, text)) for text in texts) + r" \\"


def _character(character: str) -> str:
    if character in _GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ος"):
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if character.isupper() else name}$"
    return _SYMBOLS.get(character, character)
