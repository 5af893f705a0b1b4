"""What every analysis shares: arrays, errors, options, threads, blocks and spectra."""
