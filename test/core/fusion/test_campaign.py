"""The array is never worse than its best sensor, whatever is drawn. benchmarks/ runs any number."""

from collections import Counter

import campaign
import mishaps
import numpy as np
import pytest
from marks import long


@pytest.mark.parametrize("seed", [*range(4), *long(*range(4, 8))])
def test_a_random_array(seed):
    drawn = campaign.draw(seed)
    assert not campaign.failures(drawn), drawn.text


@pytest.mark.long
@pytest.mark.parametrize("mishap", mishaps.ALL, ids=lambda mishap: mishap.__name__)
def test_each_kind_of_mishap(mishap):
    drawn = campaign.draw(1000 + mishaps.ALL.index(mishap), mishap)
    assert not campaign.failures(drawn), drawn.text


def test_the_checks_fail_a_plain_mean(monkeypatch):
    def plain_mean(streams):
        times = streams[0].stamps
        each = [[np.interp(times, own.stamps, axis) for axis in own.values.T] for own in streams]
        table = np.hstack([np.mean(each, axis=0).T, 1e-6 + 0 * streams[0].values])
        return times, table, Counter()

    monkeypatch.setattr(campaign, "fuse", plain_mean)
    failed = " ".join(campaign.failures(campaign.draw(3, mishaps.bias_step)))
    assert "sigma" in failed and "a scale of" in failed
