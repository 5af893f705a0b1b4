"""NumPy twins of the stages of beat detection, each named after its C file."""
