"""How a scenario writes a figure of its sweep."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from motebed.quantities import magnitude
from motebed.results.metrics import spelled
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
    y: Annotated[str, AfterValidator(spelled)] = Field(description="A metric.")
    x: Text = Field(description="A parameter. Every other one that varies makes a line of its own.")
    where: dict[Text, Text | list[Text]] = Field({}, description="Draw only these values of parameters.")
    of: Text | None = Field(None, description="A node. The default is the whole run.")
    title: Text | None = Field(None, description="The default is the metric against the parameter.")
    log_x: bool = Field(False, description="A logarithmic scale across.")
    log_y: bool = Field(False, description="A logarithmic scale up.")
    published: list[Published] = Field([], description="Values to overlay, each `{label, points: [[x, y]]}`.")

    def shows(self, params: Mapping[str, Any]) -> bool:
        return all(
            _sense(params[name]) in map(_sense, wanted if isinstance(wanted, list) else [wanted])
            for name, wanted in self.where.items()
        )


def _sense(value: object) -> float | str:
    """By which 1s and 1000ms are one value."""
    return str(value).casefold() if (number := magnitude(value)) is None else number
