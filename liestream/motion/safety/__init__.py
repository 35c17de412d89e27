"""The guard, which every command to an arm passes, and the checks of readings, setpoints and following error."""
