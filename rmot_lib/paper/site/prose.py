"""A notebook's prose, which is plain Markdown so that JupyterLab can show it, as MyST."""

import re

from nbformat import NotebookNode

# A Markdown cell's tag, and the directive that sets it. sphinx-proof has no counterexample.
_DIRECTIVES = {
    "theorem": "prf:theorem",
    "lemma": "prf:lemma",
    "proposition": "prf:proposition",
    "definition": "prf:definition",
    "example": "prf:example",
    "counterexample": "prf:example",
    "exercise": "exercise",
    "proof": "prf:proof",
}
_LEAD = re.compile(r"\A\*\*(?P<lead>[^*]+?)\.?\*\*\s*")
_CITATION = re.compile(r'<cite data-cite="([\w:-]+)">.*?</cite>', re.DOTALL)


def as_myst(cell: NotebookNode, label: str) -> str:
    """The cell with its citations as links and, if it is tagged as a theorem or the like, boxed.

    `label` must be the cell's alone in the book: sphinx-proof's own restart in each chapter.
    """
    text = links_in_book(_CITATION.sub(r"{cite:t}`\1`", cell.source))
    kind = next((tag for tag in cell.metadata.get("tags", []) if tag in _DIRECTIVES), None)
    if kind is None:
        return text
    lead = _LEAD.match(text)
    body = text[lead.end() :] if lead else text
    if kind == "proof":
        return f"::::{{prf:proof}}\n{body}\n::::"
    # The author's own words are the whole title: the paper's numbers must not meet a second set.
    title = " ".join(lead["lead"].split()) if lead else kind.title()
    if kind == "exercise":  # its directive supplies the word, and brackets what follows
        number = title.removeprefix("Exercise").strip()
        return f"::::{{exercise}} {number}\n:nonumber:\n\n{body}\n::::"
    options = f":label: {label}\n:nonumber:\n:class: own-title"
    return f"::::{{{_DIRECTIVES[kind]}}} {title}\n{options}\n\n{body}\n::::"


def links_in_book(text: str) -> str:
    """Links are written for the repository, where notebooks/ is beside book/ and not in it."""
    return re.sub(r"\]\((\.\./)+(notebooks|book)/", _from_the_root, text)


def _from_the_root(link: re.Match[str]) -> str:
    return "](/notebooks/" if link[2] == "notebooks" else "](/"
