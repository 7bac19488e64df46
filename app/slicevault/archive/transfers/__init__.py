"""What is to go to other archives or come from them. `slicevault.transfers` makes the calls."""
