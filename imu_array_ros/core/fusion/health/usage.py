"""How many of each sensor's samples come, and how many count."""

from dataclasses import dataclass

from imu_array_ros.core.fusion.intake.block import Block, Delivery

LOSS_MEMORY = 5.0  # s
NOTED_LOSS = 0.15
"""A sensor is lossy above this share, and until its loss has fallen to half of it."""
EDGE = 0.05
"""The share of a block's epochs that a sensor may miss without having lost a sample."""


@dataclass
class Usage:
    """Counts are of epochs, as a mean over the two triads."""

    used: float = 0.0
    offered: float = 0.0
    loss: float = 0.0  # the share of the last seconds' samples that never came, or came too late
    is_lossy: bool = False
    was_heard: bool = False

    @property
    def used_share(self) -> float:
        return self.used / max(self.offered, 1)

    def count(self, block: Block, delivery: Delivery, used: float, offered: float) -> None:
        self.used, self.offered = self.used + used, self.offered + offered
        if not delivery.counts[0] or block.ends_stream:  # silence has a finding of its own
            return
        span = block.stamps[-1] - block.stamps[0] + block.period
        # Batches and repeats make a count of samples say nothing of losses.
        came = 1.0 if delivery.habits else delivery.counts[0] * delivery.cadence / span
        in_time = 1.0 if delivery.is_slow else offered / len(block.stamps)
        loss = 1 - min(came, in_time + EDGE)
        self.loss += min(block.seconds / LOSS_MEMORY, 1) * (loss - self.loss)
        self.is_lossy = self.loss > (NOTED_LOSS / 2 if self.is_lossy else NOTED_LOSS)
