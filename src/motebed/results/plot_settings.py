"""Defines the settings under `plots`, by which a scenario asks for figures of its sweep."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from motebed.quantities import magnitude
from motebed.results.metrics import canonical_name
from motebed.settings import ReadBy, Settings, Text


def _amount(value: object) -> float:
    if (number := magnitude(value)) is None:
        raise ValueError(f"{value!r} is not a number or a quantity")
    return number


Amount = Annotated[float, ReadBy(_amount, lambda: float | str)]


class Published(Settings):
    label: Text
    points: list[tuple[Text, Amount]] = Field(min_length=1)


class Plot(Settings):
    y: Annotated[str, AfterValidator(canonical_name)] = Field(description="The metric on the vertical axis.")
    x: Text = Field(
        description="The parameter on the horizontal axis. Any other that varies makes separate lines."
    )
    where: dict[Text, Text | list[Text]] = Field(
        {}, description="By parameter, the value or values to draw. Other points are left out."
    )
    of: Text | None = Field(None, description="The node whose metric is drawn. The default is the whole run.")
    title: Text | None = Field(
        None, description="The figure's title. The default names the metric and the parameter."
    )
    log_x: bool = Field(False, description="Whether the horizontal axis is logarithmic.")
    log_y: bool = Field(False, description="Whether the vertical axis is logarithmic.")
    published: list[Published] = Field(
        [], description="Published values to draw beside the measured ones, each `{label, points: [[x, y]]}`."
    )

    def shows(self, params: Mapping[str, Any]) -> bool:
        """Says whether the point with these parameters meets `where`."""
        return all(
            _comparable(params[name]) in map(_comparable, wanted if isinstance(wanted, list) else [wanted])
            for name, wanted in self.where.items()
        )


def _comparable(value: object) -> float | str:
    """Returns a parameter's value in a form to compare by, in which 1s and 1000ms are equal."""
    return str(value).casefold() if (number := magnitude(value)) is None else number
