"""From K streams to one: common time, common frame, health, weights."""
