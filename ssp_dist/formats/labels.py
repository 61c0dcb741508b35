"""The labels of samples: targets, or any two numbers or words that become -1 and +1."""

import numpy as np

from ssp_dist.core.workspace import Spool, Workspace, slices
from ssp_dist.formats.text.fields import Fields, among
from ssp_dist.formats.text.lines import quoted

# Programs write these for a missing value. They are spelled as Fields.keywords gives them.
MISSING = tuple(b"NAN -NAN NA N/A NULL ? #N/A #DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL!".split())


class Targets:
    """The numbers that a regression is to fit."""

    def __init__(self, workspace: Workspace):
        self.values = workspace.spool()

    def add(self, fields: Fields, point: str | None = ".") -> None:
        """Adds targets. If the decimal `point` is not known, both a point and a comma are read."""
        values = fields.floats(point or ".")
        if point is None:
            values = np.where(np.isnan(values), fields.floats(","), values)
        fields.refuse(~np.isfinite(values), "the target {} is no finite number")
        self.values.append(values)


class Labels:
    def __init__(self, workspace: Workspace):
        self._workspace = workspace
        self._signs = workspace.spool()  # -1 for the class that came first
        self._classes: list[tuple[str, float, np.ndarray]] = []  # text, value or NaN, key

    def add(self, fields: Fields, point: str | None = ".") -> None:
        values, keys = fields.floats(point or "."), fields.keys()
        words = fields[np.isnan(values)]
        words.refuse(among(words.keywords(), MISSING), "the label {} marks a missing value")
        signs = np.zeros(len(fields))
        for place, sign in enumerate((-1, 1)):
            if place == len(self._classes):
                if signs.all():
                    break
                first = np.argmax(signs == 0)
                self._classes.append((fields.string(first), values[first], keys[first].copy()))
            _, value, key = self._classes[place]
            signs[keys == key if np.isnan(value) else values == value] = sign
        if not signs.all():
            known = " and ".join(quoted(text) for text, _, _ in self._classes)
            cause = f"the label {{}} is a third class, after {known}; there can be only two"
            raise fields.error(np.argmax(signs == 0), cause)
        self._signs.append(signs)

    def finish(self) -> tuple[Spool, list[str]]:
        """Gives the signs, and the classes in order, each as it was first spelled."""
        texts = [text for text, _, _ in self._classes]
        values = [value for _, value, _ in self._classes]
        order: list = texts if np.isnan(values).any() else values
        if order[0] > order[-1]:
            texts.reverse()
            for part in slices(len(self._signs), self._workspace.chunk):
                self._signs[part] = -self._signs[part]
        return self._signs, texts
