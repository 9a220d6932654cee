"""The relay on a PC: host relay, emulated board, channel, grid and campaign."""
