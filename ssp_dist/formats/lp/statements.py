"""What an LP file says, with variables still given by name."""

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.lp.squares import Split, SquareReader
from ssp_dist.formats.lp.tokens import Tokens
from ssp_dist.formats.text.fields import KEY, Fields, NameList, among
from ssp_dist.formats.text.lines import INTEGER_MODEL, LineError
from ssp_dist.kernels.text import parse_lp as grammar
from ssp_dist.kernels.text import parse_lp_tokens as kind

_SECTIONS = {"objective": grammar.OBJECTIVE, "rows": grammar.ROWS, "bounds": grammar.BOUNDS}
_FAULTS = {
    grammar.NOT_FINITE: "the number before {} is not finite",
    grammar.TWO_LIMITS: "the two relations must both be <= or both be >=",
    grammar.IMPOSSIBLE: "no number meets the infinite limit at {}",
    grammar.AFTER_LIMIT: "{} follows the right-hand side, which must be one number",
}
_EXPECTED = {
    grammar.START: "a variable or a number",
    grammar.SIGN: "a variable or a number",
    grammar.COEFFICIENT: "a variable, a sign or a relation",
    grammar.PRODUCT: "a variable",
    grammar.VARIABLE: "a sign or a relation",
    grammar.RELATION: "a number on the right-hand side",
}


class Statements:
    """A file's contents, with each mention of a variable in turn: costs, entries, and the rest."""

    def __init__(self, workspace: Workspace, relax: bool):
        self.maximize = False
        self.constant = self.commented_constant = 0.0
        self.warnings: dict[str, str] = {}
        self.keys, self.mentions = workspace.spool(KEY), NameList(workspace)
        self.costs = workspace.spool()
        self.square_mentions, self.squares = workspace.spool(np.int64), workspace.spool()
        # The pair of brackets that holds each square, and for each pair 1, or 2 if it has no / 2.
        self.square_brackets, self.bracket_factors = workspace.spool(np.int64), workspace.spool()
        self.entry_rows, self.entry_values = workspace.spool(np.int64), workspace.spool()
        self.row_names = NameList(workspace)
        self.row_limits = workspace.spool(), workspace.spool()
        # For each later mention, a lower and an upper bound or NaN, and 1 if it is binary or NaN.
        self.bounds = workspace.spool(), workspace.spool()
        self.binary = workspace.spool()
        self._relax, self._square_reader = relax, SquareReader()
        self._states = {section: np.zeros(1, grammar.STATE) for section in _SECTIONS}

    @property
    def row_count(self) -> int:
        return self.row_names.names.count

    def warn(self, topic: str, fault: LineError) -> None:
        self.warnings.setdefault(topic, str(fault))

    def add(self, section: str, tokens: Tokens, part: slice) -> None:
        """Reads on in the objective, the rows or the bounds."""
        size, states = part.stop - part.start, self._states[section]
        terms, labels = np.empty((size, 2), np.int64), np.empty(size, np.int64)
        coefficients, limits = np.empty(size), np.empty((size + 1, 2))
        given = tokens.kinds[part], tokens.numbers[part], tokens.lines[part]
        if section == "objective":
            sign = states[0]["sign"] if states[0]["phase"] == grammar.SIGN else 1.0
            split = self._square_reader.split(tokens, part, sign)
            given = split.kinds, split.numbers, tokens.lines[part]
        fault, token = grammar.parse_statements(
            _SECTIONS[section], *given, states, terms, coefficients, labels, limits
        )
        state = states[0]
        if fault != grammar.FINE:
            index = part.start + token
            raise tokens.error(index, _cause(fault, section, state["phase"], tokens.kinds[index]))
        fields, count = tokens.fields[part], state["terms"]
        limits = limits[: state["finished"]]
        if section == "objective":
            self._add_costs(fields, terms[:count, 0], coefficients[:count], split)
            self._close_brackets(tokens, part, split.endings)
            self.constant = float(state["constant"])
            return
        self._mention(fields[terms[:count, 0]])
        if section == "rows":
            self.entry_rows.append(terms[:count, 1])
            self.entry_values.append(coefficients[:count])
            self._name_rows(fields, labels[: state["begun"]])
            for spool, side, none in zip(self.row_limits, limits.T, (-np.inf, np.inf), strict=True):
                spool.append(np.where(np.isnan(side), none, side))
        else:
            self._bound(limits[:, 0], limits[:, 1], binary=False)

    def add_integers(self, tokens: Tokens, places: np.ndarray, binary: bool) -> None:
        is_name = among(tokens.kinds[places], (kind.NAME, kind.ODD_NAME, kind.FREE))
        if not is_name.all():
            raise tokens.error(places[is_name.argmin()], "expected an integer variable, not {}")
        if not self._relax:
            raise tokens.error(places[0], INTEGER_MODEL)
        self._mention(tokens.fields[places])
        none = np.full(len(places), np.nan)
        self._bound(none, none, binary)

    def _add_costs(
        self, fields: Fields, places: np.ndarray, costs: np.ndarray, split: Split
    ) -> None:
        """Adds costs and squares. A square adds a cost of 0, which keeps the variables in order."""
        if len(split.places):
            before = np.searchsorted(places, split.places)
            self.square_mentions.append(len(self.costs) + before + np.arange(len(before)))
            self.squares.append(split.coefficients)
            self.square_brackets.append(split.brackets)
            places, costs = np.insert(places, before, split.places), np.insert(costs, before, 0.0)
        self._mention(fields[places])
        self.costs.append(costs)

    def _close_brackets(self, tokens: Tokens, part: slice, endings: np.ndarray) -> None:
        following, is_halved = endings.T
        self.bracket_factors.append(2.0 - is_halved)
        if not is_halved.all():
            cause = "the brackets before {} have no / 2, so their terms are taken whole"
            self.warn("no half", tokens.error(part.start + following[is_halved.argmin()], cause))

    def _mention(self, names: Fields) -> None:
        self.keys.append(names.keys())
        self.mentions.add(names.text, names.starts, names.stops)

    def _bound(self, lower: np.ndarray, upper: np.ndarray, binary: bool) -> None:
        self.bounds[0].append(lower)
        self.bounds[1].append(upper)
        self.binary.append(np.full(len(lower), 1.0 if binary else np.nan))

    def _name_rows(self, fields: Fields, labels: np.ndarray) -> None:
        """Names some rows. One without a label is called R and its number, from 1."""
        text, starts, stops = fields.text, fields.starts[labels], fields.stops[labels]
        if len(unnamed := np.flatnonzero(labels < 0)):
            made = Names.of(f"R{row}" for row in (self.row_count + 1 + unnamed).tolist())
            ends = len(text) + np.append(0, made.ends[:])
            starts[unnamed], stops[unnamed] = ends[:-1], ends[1:]
            text = np.concatenate([text, made.text[:]])
        self.row_names.add(text, starts, stops)


def _cause(fault: int, section: str, phase: int, token_kind: int) -> str:
    if token_kind == kind.QUADRATIC or (token_kind == kind.TIMES and phase == grammar.VARIABLE):
        if section == "objective":
            return "quadratic terms must be written as in + [ 2 x^2 ] / 2, unlike the one at {}"
        return "quadratic terms in constraints, such as the one at {}, are not supported"
    if token_kind == kind.ARROW:
        return "indicator constraints are not supported"
    if fault != grammar.UNEXPECTED:
        return _FAULTS[fault]
    if section == "bounds":
        return "{} does not fit a bound such as 1 <= x <= 2, x >= 1 or x free"
    if section == "objective" and phase in (grammar.COEFFICIENT, grammar.VARIABLE):
        return "expected a sign or Subject To, not {}"
    return f"expected {_EXPECTED[phase]}, not {{}}"
