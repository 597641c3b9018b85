"""One entry of /diagnostics. Its message is dear, so it is built only for a subscriber."""

from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


@dataclass
class Status:
    """That of a node, or of one of its sensors."""

    level: bytes
    message: str
    values: dict[str, Any]
    sensor: str = ""

    def as_message(self, node: str) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=self.level,
            name=f"{node}: {self.sensor}" if self.sensor else node,
            message=self.message,
            hardware_id=self.sensor or "imu_array",
            values=[
                KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
                for key, value in self.values.items()
            ],
        )
