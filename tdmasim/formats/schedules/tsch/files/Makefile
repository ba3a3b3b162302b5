# Build it with: make CONTIKI=path/to/contiki-ng TARGET=your-platform

CONTIKI_PROJECT = node
all: $$(CONTIKI_PROJECT)

PROJECT_SOURCEFILES += tdmasim-schedule.c
MAKE_MAC = MAKE_MAC_TSCH
MAKE_ROUTING = MAKE_ROUTING_NULLROUTING

CONTIKI ?= ../contiki-ng
include $$(CONTIKI)/Makefile.include
