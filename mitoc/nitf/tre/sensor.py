"""What the table of a sensor model's TRE gives to the rest of mitoc."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from mitoc.geometry.models import SensorModel
from mitoc.nitf.fields import Layout, Record

Records = Mapping[str, list[Record]]
"""An image's TREs of each of the layouts, by tag."""


class SensorTre(NamedTuple):
    layouts: tuple[Layout, ...]
    """An image has the model if it has the first of these."""
    read: Callable[[Records], SensorModel | None]
    """Gives the model of the full image. It raises FormatError where the fields make none."""

    @property
    def tag(self) -> str:
        return self.layouts[0].name
