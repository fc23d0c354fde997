"""What every layer stands on: devices, memory, linear algebra on states, progress, and the kinds of value of a config
key.
"""
