"""Tables, from files or frames, read into entries. These modules import Arrow on use."""
