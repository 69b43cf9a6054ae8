"""What ``analyze`` returns."""

from __future__ import annotations

import os
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NoReturn

import pandas as pd

from statsalt.analysis import text
from statsalt.analysis.answer import Answer
from statsalt.analysis.contents import as_json
from statsalt.analysis.verdict import alternative_contents
from statsalt.data.saved import PathLike
from statsalt.errors import LifeDataWarning, checks_keywords
from statsalt.reporting.destination import check_destination, write_report


class _Text(str):
    """Text that a notebook shows as it is, and not between quotation marks."""

    def __repr__(self) -> str:
        return str(self)


class Analysis:
    """The answer from :func:`statsalt.analyze`, with the fit behind it.

    A notebook shows the answer, the worries, the main figure and how the table was
    read.

    Attributes
    ----------
    results : Results
        The ordinary fit, with ``summary``, ``get_prediction``, plots and ``save``.
    table : pandas.DataFrame
        The rows that were fitted, tidied. A file's are labelled by their rows in it.
    reading : dict
        Each column's role, such as "time", "stress", "status" or "left out".
    worries : list of LifeDataWarning
        The reasons to doubt the answer. They are kept here, and not issued.
    verdict : str or None
        With ``require``: "demonstrated", "depends on the model" or "not demonstrated".
    alternatives : list of dict
        The same question under other models, as in ``to_dict()``.

    Examples
    --------
    >>> import statsalt as sa
    >>> a = sa.analyze("motorettes", use={"celsius": 130}, t="1y", require=0.9)
    >>> a.reading, a.verdict
    ({'celsius': 'stress', 'hours': 'time', 'failed': 'status'}, 'demonstrated')
    """

    def __init__(self, found: Answer) -> None:
        given = found.reading.given
        self._found, self._interface = found, given.as_call
        files = (
            x for x in (given.data, given.profile) if isinstance(x, str | os.PathLike)
        )
        self._files = list(map(os.path.abspath, files))
        self.results = found.res
        self.reading = found.reading.role_names()
        worries = found.said.worded(self._interface).warnings
        self.worries = list(map(LifeDataWarning, worries))
        self.verdict = found.sensitivity.verdict

    @cached_property
    def alternatives(self) -> list[dict[str, Any]]:
        """The same question under other models."""
        return as_json(alternative_contents(self._found.sensitivity, self._interface))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows that were fitted."""
        return self._found.reading.job.rows_used(self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``statsalt analyze --json`` prints, word for word.

        Returns
        -------
        dict
            A number that is infinite, or does not exist, is None.

        Examples
        --------
        >>> import statsalt as sa
        >>> a = sa.analyze("insulating_fluid", use={"kv": 20})
        >>> a.to_dict()["formula"]
        'minutes ~ log(kv)'
        """
        return self._found.contents()

    def summary(self) -> str:
        """Return the command's text: reading, answer, model, worries and Python.

        Returns
        -------
        str

        Examples
        --------
        >>> import statsalt as sa
        >>> print(sa.analyze("insulating_fluid", use={"kv": 20}).summary())
        How the file was read
        ...
        """
        return _Text(text.as_text(self._found, self._interface))

    @checks_keywords
    def report(self, path: PathLike, *, title: str | None = None) -> None:
        """Write the answer, figures and checks, as :func:`statsalt.report` does.

        Parameters
        ----------
        path : str or path-like
            A workbook if it ends in .xlsx, and otherwise a web page.
        title : str, optional
            The report's heading, such as the product and the test.

        Examples
        --------
        >>> import statsalt as sa
        >>> sa.analyze("insulating_fluid", use={"kv": 20}).report("fluid.xlsx")
        """
        found, request = self._found, self._found.request
        check_destination(path, self._files)
        request = request if title is None else request._replace(title=str(title))
        write_report(
            found.res, path, request, found.life, found.origin(self._interface)
        )

    def __repr__(self) -> str:
        return text.as_text(self._found, self._interface, [text.ANSWER, text.WORRIES])

    def _repr_html_(self) -> str | None:
        if not all(map(find_spec, ("jinja2", "matplotlib"))):
            return None  # the notebook then shows the text
        return text.as_html(self._found, self._interface)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "An analysis cannot be pickled. Keep its results, which can, and to_dict()."
        )
