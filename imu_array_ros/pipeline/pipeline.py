"""The stages in one process. This does between them what topics do between the nodes.

To save time, the fusion hands on half a second at once. So a reading of another input is marked
with the newest fused stamp at its arrival, and waits until its stage has passed that stamp. Each
stage then sees those readings in the order in which a node would.

Two things differ from the nodes. The fused magnetic fields and the slow errors reach the filters
at the start of their half second. And the alignment pauses while the INS runs.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import repeat
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import Calibration, SlowErrors
from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.types import SECOND, UNBROKEN, Continuity, Row
from imu_array_ros.core.waiting import Waiting
from imu_array_ros.files.parameters import (
    AlignmentParameters,
    InsParameters,
    Parameters,
    VirtualImuParameters,
)
from imu_array_ros.pipeline.inputs import InputKind
from imu_array_ros.pipeline.stages import FusionStage, Inlet, alignment_stage, ins_stage
from imu_array_ros.wire.readings import Reading

Sample = tuple[int, Row, Row, Continuity]
"""A fused sample, as the filters take it: stamp, values, variances and continuity."""
FURTHEST_MARK = 60 * SECOND
"""A mark that is further ahead is from before the clock stepped back."""


class Stage(IntEnum):
    FUSION = 0
    ALIGNMENT = 1
    INS = 2


class Handover(NamedTuple):
    """What the fusion hands on for about half a second."""

    fused: Fused
    continuity: Continuity
    fields: list[FusedField]
    slow: SlowErrors

    def samples(self) -> Iterator[Sample]:
        fused = self.fused
        columns = fused.stamps, fused.values.tolist(), fused.variances.tolist()
        return zip(*columns, repeat(self.continuity))


class _Backlog:
    """The readings that wait for one stage."""

    def __init__(self) -> None:
        self.waiting = Waiting[tuple[Inlet, Reading]](FURTHEST_MARK)
        self._passed: int | None = None

    def keep_up(self, stamp: int) -> None:
        """Call it before each fused sample. It hands on what is marked up to the previous one."""
        for _, (inlet, reading) in self.waiting.due(self._passed or stamp - 1):
            inlet(reading)
        self._passed = stamp


class Pipeline:
    """Give `push` the IMUs' samples and the inlets all other readings, in the order of arrival.

    Then give each of the `handovers` to `follow`, if the `last` stage is not the fusion.
    """

    def __init__(
        self, names: Sequence[str], parameters: Parameters, calibration: Calibration, last: Stage
    ) -> None:
        self.parameters, self.last = parameters, last
        self.fusion = FusionStage(names, parameters.of(VirtualImuParameters), calibration)
        self.push = self.fusion.imu.push
        self._of_fusion, self._of_filters = _Backlog(), _Backlog()
        self.restart_filters()

    def restart_filters(self) -> None:
        """Build them anew. It is only for a pipeline whose filters have no inlets."""
        self.alignment = alignment_stage(self.parameters.of(AlignmentParameters))
        self.ins = ins_stage(self.parameters.of(InsParameters))
        self._told = UNBROKEN
        self._bias: Bias | None = None

    @property
    def last_filter(self) -> AidedFilter:
        return self.ins.core if self.last is Stage.INS else self.alignment.core

    # Setting up

    def magnetometer_inlet(self, index: int) -> Inlet:
        return self._delayed(self.fusion.magnetometer_inlet(index), self._of_fusion)

    def inlet(self, kind: InputKind, frame: str) -> Inlet:
        """Make the filters use this input."""
        to_alignment = self.alignment.inlet(kind, frame)
        if self.last is Stage.ALIGNMENT:
            return self._delayed(to_alignment, self._of_filters)
        to_ins = self.ins.inlet(kind, frame)

        def to_both(reading: Reading) -> None:
            if self.ins.core.ins is None:
                to_alignment(reading)
            to_ins(reading)

        return self._delayed(to_both, self._of_filters)

    def _delayed(self, inlet: Inlet, backlog: _Backlog) -> Inlet:
        imu = self.fusion.imu
        return lambda reading: backlog.waiting.put(imu.newest_stamp, (inlet, reading))

    def place(self, tree: FrameTree, array_frame: str) -> None:
        self.alignment.place(tree, array_frame)
        self.ins.place(tree, array_frame)

    # Running

    def handovers(self) -> Iterator[Handover]:
        """Yield what has been fused in whole blocks since the last call."""
        fusion = self.fusion
        for stamps, rows, told in fusion.imu.take(whole_blocks=True):
            fused = Fused(stamps, np.asarray(rows))
            fields = fusion.follow(stamps, fused.table, told, self._of_fusion.keep_up)
            yield Handover(fused, told, fields, fusion.imu.slow_errors())

    def follow(self, handover: Handover) -> Iterator[Sample]:
        """Run the filters. Yield each sample for which the last one then holds a result."""
        cores: list[AidedFilter] = [self.alignment.core]
        if self.last is Stage.INS:
            cores.append(self.ins.core)
        for core in cores:
            core.slow = handover.slow
            for field in handover.fields:
                core.tell_field(*field)
        update = self._navigate if self.last is Stage.INS else self.alignment.core.update
        keep_up = self._of_filters.keep_up
        for sample in handover.samples():
            keep_up(sample[0])
            if update(*sample):
                yield sample

    def _navigate(self, stamp: int, values: Row, variances: Row, told: Continuity) -> bool:
        """Once the INS runs, it needs the alignment again only for a new run of the stream."""
        aligner, navigator = self.alignment.core, self.ins.core
        if navigator.ins is None or told is not self._told:
            self._told, before = told, aligner.alignment
            aligner.update(stamp, values, variances, told)
            if aligner.bias and aligner.bias is not self._bias:
                self._bias = aligner.bias
                navigator.recall(aligner.bias)
            if aligner.alignment and aligner.alignment is not before:
                navigator.start(aligner.alignment)
        return navigator.update(stamp, values, variances, told)
