from imu_array_ros.core.waiting import Waiting


def test_items_wait_in_their_order_but_not_behind_a_stamp_of_another_clock():
    waiting = Waiting(furthest=100)
    for stamp in (1, 2, 10**12, 4, 9, 3):
        waiting.put(stamp, str(stamp))
    assert [stamp for stamp, _ in waiting.due(5)] == [1, 2, 10**12, 4]
    assert waiting.due(8) == []
    assert waiting.due(9) == [(9, "9"), (3, "3")]
