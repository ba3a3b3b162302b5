"""Exports of a plan under [tsch] for TSCH-Sim and Contiki-NG. The fixed parts of what they write are in `files/`."""
