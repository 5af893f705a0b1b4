"""One driver for each part that is wired to the Pico. Those of signals are each a `sampling.FrontEnd`."""
