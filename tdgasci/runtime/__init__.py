"""What every layer stands on: devices, memory, vectors, progress, and the kinds of value that settings take."""
