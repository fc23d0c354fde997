"""Fields in time: envelopes, single pulses, and their sum."""
