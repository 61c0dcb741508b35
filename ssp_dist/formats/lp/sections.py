"""The sections of an LP file, whose keywords may also be the names of variables."""

import re
from pathlib import Path

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.lp.lookalikes import FOREIGN_COMMENT, refuse_lookalikes
from ssp_dist.formats.lp.statements import Statements
from ssp_dist.formats.lp.tokens import LOOKAHEAD, Tokens, is_spaced, read_tokens
from ssp_dist.formats.text.fields import among
from ssp_dist.formats.text.lines import line_error
from ssp_dist.kernels.text import parse_lp_tokens as kind

_SENSES = {
    **dict.fromkeys(b"MAX MAXIMIZE MAXIMISE MAXIMUM".split(), True),
    **dict.fromkeys(b"MIN MINIMIZE MINIMISE MINIMUM".split(), False),
}
_SECTIONS = {
    **dict.fromkeys([b"ST", b"ST.", b"S.T", b"S.T.", b"SUBJECT TO", b"SUCH THAT"], "rows"),
    **dict.fromkeys([b"BOUND", b"BOUNDS"], "bounds"),
    **dict.fromkeys(b"GEN GENERAL GENERALS INT INTEGER INTEGERS".split(), "general"),
    **dict.fromkeys(b"BIN BINARY BINARIES".split(), "binary"),
    **dict.fromkeys([b"SEMI", b"SEMIS", b"SEMI-CONTINUOUS"], "semi-continuous variables"),
    **dict.fromkeys([b"LAZY CONSTRAINTS", b"USER CUTS"], "cuts for an integer model"),
    b"GENERAL CONSTRAINTS": "general constraints",
    b"PWLOBJ": "piecewise-linear costs",
    b"SOS": "special ordered sets (SOS)",
    b"END": "end",
}
_FIRST_WORDS = np.array(sorted({re.split(rb"[ -]", keyword)[0] for keyword in _SECTIONS}), "S8")
_LP_SOLVE = "lp_solve's format; write it as MPS, with lp_solve -wfmps"
# GLPK writes the objective's constant only in a comment.
_GLPK_CONSTANT = re.compile(rb"\\\* constant term = ([-+]?\d+\.?\d*(e[-+]?\d\d?)?) \*\\")


def read_statements(
    path: Path, workspace: Workspace, relax: bool, long_comments: bool
) -> Statements:
    spaced = is_spaced(path)
    parser = _Parser(Statements(workspace, relax), spaced)
    line = 1
    for tokens in read_tokens(path, workspace, long_comments, spaced):
        parser.add(tokens)
        line = tokens.lines.max(initial=line)
    if parser.section != "end":
        raise line_error(path, line, "the file ends without End: it may be cut off")
    return parser.statements


class _Parser:
    def __init__(self, statements: Statements, spaced: bool):
        self.statements = statements
        self.section = ""
        self._spaced = spaced
        self._previous = kind.SKIPPED, 0  # the kind and the line of the token before a batch

    def add(self, tokens: Tokens) -> None:
        start, stop = 0, len(tokens.kinds) - LOOKAHEAD
        text = tokens.fields.block.text
        if self.section in ("", "objective") and (found := _GLPK_CONSTANT.search(text)):
            self.statements.commented_constant = float(found[1])
        if stop <= 0:
            return
        if not self.section:
            self._begin(tokens)
        for index in self._candidates(tokens, stop):
            section, length = self._keyword(tokens, index)
            if section is not None:
                tokens.kinds[index] = kind.SECTION_END
                tokens.kinds[index + 1 : index + length] = kind.SKIPPED
                self._parse(tokens, slice(start, index + 1))
                self.section, start = section, index + 1
        self._parse(tokens, slice(start, stop))
        self._previous = tokens.kinds[stop - 1], tokens.lines[stop - 1]

    def _begin(self, tokens: Tokens) -> None:
        if tokens.words[0] not in _SENSES or tokens.kinds[0] != kind.NAME:
            cause = "expected Minimize or Maximize, not {}"
            if tokens.words[0] in _SENSES:
                cause = f"this looks like {_LP_SOLVE}"
            elif tokens.fields.string(0).startswith(("/", "#")):
                cause = f"{FOREIGN_COMMENT}. Or this may be {_LP_SOLVE}"
            raise tokens.error(0, cause)
        self.statements.maximize = _SENSES[tokens.words[0]]
        self.section, tokens.kinds[0] = "objective", kind.SKIPPED

    def _candidates(self, tokens: Tokens, stop: int) -> list[int]:
        """The words that may begin a section, since they stand where no variable does."""
        short = np.flatnonzero(tokens.words[:stop].view(np.uint64) != 0)
        places = short[among(tokens.words[short], _FIRST_WORDS)]
        before = np.where(places, tokens.kinds[places - 1], self._previous[0])
        same_line = tokens.lines[places] == np.where(
            places, tokens.lines[places - 1], self._previous[1]
        )
        relations = (kind.LESS, kind.GREATER, kind.EQUAL)
        is_variable = among(before, (kind.PLUS, kind.MINUS, kind.TIMES))
        is_variable |= same_line & among(before, (kind.NUMBER, kind.LABEL, *relations))
        after = tokens.kinds[places + 1]
        is_variable |= among(after, (*relations, kind.TIMES))
        is_variable |= tokens.fields[places + 1].initials == ord("^")
        is_variable |= (after == kind.FREE) & (tokens.lines[places + 1] == tokens.lines[places])
        return places[~is_variable].tolist()

    def _keyword(self, tokens: Tokens, index: int) -> tuple[str | None, int]:
        """The section that begins at a token, if one does, and the tokens in its keyword."""
        words = [tokens.fields.string(index + ahead).upper().encode() for ahead in range(3)]
        spellings = {b"".join(words): 3, b" ".join(words[:2]): 2, words[0]: 1}
        keyword = next((each for each in spellings if each in _SECTIONS), None)
        if keyword is None or self.section == "end":
            return None, 0
        section, length = _SECTIONS[keyword], spellings[keyword]
        last, lines = index + length - 1, tokens.lines
        if section == "rows":
            is_label = tokens.kinds[last] == kind.LABEL and length == 1
            # "st:" straight after the sense names the objective.
            before = tokens.kinds[index - 1] if index else self._previous[0]
            is_keyword = self.section == "objective" and not (is_label and before == kind.SKIPPED)
        elif length == 1:
            is_term = tokens.kinds[index + 1] in (kind.PLUS, kind.MINUS)
            is_keyword = tokens.kinds[index] != kind.LABEL
            is_keyword &= not (is_term and lines[index + 1] == lines[index])
            # Such a writer puts these names at the margin too, and only keywords in capitals.
            if self._spaced and self.section in ("general", "binary"):
                is_keyword &= tokens.fields.string(index)[0].isupper()
        else:
            is_keyword = lines[last] == lines[index]
        return (section, length) if is_keyword else (None, 0)

    def _parse(self, tokens: Tokens, part: slice) -> None:
        statements, kinds = self.statements, tokens.kinds[part]
        if self.section != "end":
            refuse_lookalikes(tokens, part, self._spaced)
        if len(odd := np.flatnonzero(kinds == kind.ODD_NAME)):
            cause = "{} is read as one name, since this file's writer puts blanks around each"
            statements.warn("odd name", tokens.error(part.start + odd[0], cause))
        if self.section in ("objective", "rows", "bounds"):
            statements.add(self.section, tokens, part)
            return
        content = part.start + np.flatnonzero(kinds < kind.SKIPPED)
        if not len(content):  # HiGHS and others write empty sections.
            return
        if self.section in ("general", "binary"):
            statements.add_integers(tokens, content, binary=self.section == "binary")
        elif self.section == "end":
            statements.warn("end", tokens.error(content[0], "the text after End is not read"))
        else:
            raise tokens.error(content[0], f"{self.section} are not supported")
