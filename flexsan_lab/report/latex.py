"""Text and tables for LaTeX. Whatever the text holds, it is typeset and never run. Figures need graphicx."""

import textwrap
from collections.abc import Sequence

_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a table's row, these two would be read as part of the line break before
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
}
_LETTERS = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ")  # which LaTeX's default font has
_HEADING_WIDTH = 11  # characters in each line of a column's heading


def escape(text: object) -> str:
    """One line. A character that LaTeX's default font lacks is written as its code point, such as (U+4E2D)."""
    escaped = "".join(_escape_character(character) for character in " ".join(str(text).split()))
    return escaped.replace("--", "-{}-").replace("--", "-{}-")  # or they would become a dash


def _escape_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    return character if " " <= character <= "~" or character in _LETTERS else f"(U+{ord(character):04X})"


def table(caption: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A float across both columns of a page. None is a value that was not measured."""
    headings = [r"\shortstack[r]{" + r"\\".join(map(escape, textwrap.wrap(c, _HEADING_WIDTH))) + "}" for c in columns]
    lines = [" & ".join("--" if cell is None else escape(cell) for cell in row) + r" \\" for row in rows]
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering\footnotesize",
            rf"\caption{{{escape(caption)}}}\smallskip",
            rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
            r"\hline\noalign{\smallskip}",
            " & ".join(headings) + r" \\",
            r"\hline\noalign{\smallskip}",
            *lines,
            r"\hline",
            r"\end{tabular}",
            r"\end{table*}",
            "",
        ]
    )


def figure(file: str, caption: str) -> str:
    """A float in one column. `file` is one of our own names."""
    return "\n".join(
        [
            r"\begin{figure}",
            r"\centering",
            rf"\includegraphics[width=\linewidth]{{{file}}}",
            rf"\caption{{{escape(caption)}}}",
            r"\end{figure}",
            "",
        ]
    )
