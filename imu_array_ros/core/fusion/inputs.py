"""The names of an array's inputs, and whether its settings suit them."""

from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import MAX_SENSORS
from imu_array_ros.errors import ImuArrayError, suggestion


def is_named(sensor: str, topic: str) -> bool:
    """Tell whether a topic is this sensor or one of its two halves, with a leading slash or not."""
    return topic.lstrip("/") in (
        each.lstrip("/") for each in (sensor, *sensor.split("+"))
    ) and bool(topic)


def check_inputs(names: list[str], settings: FusionSettings) -> None:
    if not 1 <= len(names) <= MAX_SENSORS:
        raise ImuArrayError(
            f"Parameter 'topics' names {len(names)} inputs. Give 1 to {MAX_SENSORS} Imu topics."
        )
    for name in names:
        if names.count(name) > 1:
            raise ImuArrayError(
                f"Parameter 'topics' names {name} twice, which would count it double. Remove one."
            )
    if settings.min_sensors > len(names):
        raise ImuArrayError(
            f"Parameter 'min_sensors' is {settings.min_sensors}, but there are only {len(names)}"
            " inputs. Lower it."
        )
    if settings.reference and not any(is_named(name, settings.reference) for name in names):
        raise ImuArrayError(
            f"Parameter 'reference' is {settings.reference}, which is none of the sensors."
            f" {suggestion(settings.reference, names)}"
        )
