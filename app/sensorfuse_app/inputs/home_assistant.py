"""How Home Assistant names an entity, and how its InfluxDB integration writes one."""

import re
import unicodedata
from collections.abc import Collection

OWN = "sensorfuse_"  # how the ids of the entities that we announce begin

# What describes an entity. These too are written as numbers whenever they can be read as one.
_LABELS = {"friendly_name", "unit_of_measurement", "device_class", "state_class", "icon", "entity_picture"}
_LABELS |= {"attribution", "supported_features", "assumed_state", "editable", "restored"}


def object_id(*names: str) -> str:
    """The id that it makes of a device's and an entity's name, but for letters that have no ASCII form."""
    letters = unicodedata.normalize("NFKD", " ".join(names)).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "_", letters.lower()).strip("_")


def is_state(tags: Collection[str]) -> bool:
    """Whether a point with these tags is an entity's state, with its attributes as further fields."""
    return "domain" in tags and "entity_id" in tags


def is_label(field: str, fields: Collection[str]) -> bool:
    """Whether a state's field is no measurement. A text goes in `NAME_str`, and its digits, run together, in `NAME`."""
    return field in _LABELS or field.endswith("_str") or f"{field}_str" in fields


def has_our_attributes(fields: Collection[str]) -> bool:
    """Whether a state has the fields of a published result."""
    return "estimate" in fields and "std" in fields and "weights_str" in fields
