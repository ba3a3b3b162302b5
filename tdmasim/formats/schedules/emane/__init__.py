"""Read and write the TDMA schedule XML of the EMANE emulator."""
