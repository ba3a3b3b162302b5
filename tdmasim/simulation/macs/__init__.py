"""Who sends: the interface `SlottedMac`, and the TDMA frame as one MAC."""
