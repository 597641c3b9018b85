"""From the fused stream to alignment, orientation and dead reckoning."""
