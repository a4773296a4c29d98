"""The parts of ``geogrid geoid``."""
