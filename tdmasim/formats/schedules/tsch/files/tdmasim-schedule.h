/* A static TSCH schedule from tdmasim. Nodes go by their number, from 1, in the table in tdmasim-schedule.c. */

#ifndef TDMASIM_SCHEDULE_H_
#define TDMASIM_SCHEDULE_H_

#include "contiki.h"
#include "net/linkaddr.h"

/* Installs this node's cells and routes. Call it once, before NETSTACK_MAC.on(). It returns 0 if it fails. */
int tdmasim_install(void);

/* Returns the number of the node that has this id in the scenario, or 0. */
uint16_t tdmasim_node_number(const char *id);

/* Sets the link-layer address of this node's next hop towards a destination. It returns 0 if there is none. */
int tdmasim_next_hop(linkaddr_t *address, uint16_t destination);

#if NETSTACK_CONF_WITH_IPV6
#include "net/ipv6/uip.h"

/* Sets the global address to which packets for a node are sent. It returns 0 if there is no such node. */
int tdmasim_ip_address(uip_ipaddr_t *address, uint16_t number);
#endif

#endif /* TDMASIM_SCHEDULE_H_ */
