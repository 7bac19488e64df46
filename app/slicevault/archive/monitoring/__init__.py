"""Says which processes are alive and how full the disk is."""
