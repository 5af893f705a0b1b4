"""One file for each maker's export, which is known by its signature and read by that maker's rules."""
