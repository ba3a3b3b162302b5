/* A static TSCH schedule from tdmasim. Every node runs the same code, and finds its part by its link-layer address. */

#include "tdmasim-schedule.h"
#include "net/mac/tsch/tsch.h"
#if NETSTACK_CONF_WITH_IPV6
#include "net/ipv6/uip-ds6.h"
#include "net/ipv6/uip-ds6-nbr.h"
#include "net/ipv6/uip-ds6-route.h"
#endif

#include <string.h>

#include "sys/log.h"
#define LOG_MODULE "Schedule"
#define LOG_LEVEL LOG_LEVEL_INFO

#define FRAME_SLOTS $frame_slots
#define SHARED_SLOTS $shared_slots
#define SLOT_US ${slot_us}UL

/* The nodes, from number 1. The addresses are Cooja's for those numbers: replace them with your motes' own. */
static const struct {
  const char *id;
  uint8_t address[8];
  uint8_t is_coordinator;
} nodes[] = {
$nodes
};
#define NODE_COUNT (sizeof(nodes) / sizeof(nodes[0]))

/* This table and the next end with a row for node 0. */
static const struct cell {
  uint16_t node, slot, offset, neighbour;
  uint8_t sends;
} cells[] = {
$cells
  { 0, 0, 0, 0, 0 }
};

static const struct route {
  uint16_t node, destination, next_hop;
} routes[] = {
$routes
  { 0, 0, 0 }
};

static uint16_t own_number;

static void
set_link_address(linkaddr_t *address, uint16_t number)
{
  memcpy(address->u8, nodes[number - 1].address + 8 - LINKADDR_SIZE, LINKADDR_SIZE);
}

uint16_t
tdmasim_node_number(const char *id)
{
  uint16_t number = NODE_COUNT;

  while(number > 0 && strcmp(nodes[number - 1].id, id) != 0) {
    number--;
  }
  return number;
}

int
tdmasim_next_hop(linkaddr_t *address, uint16_t destination)
{
  const struct route *route;

  for(route = routes; route->node != 0; route++) {
    if(route->node == own_number && route->destination == destination) {
      set_link_address(address, route->next_hop);
      return 1;
    }
  }
  return 0;
}

static int
install_cells(void)
{
  struct tsch_slotframe *slotframe;
  const struct cell *cell;
  linkaddr_t neighbour;
  int slot;

  tsch_schedule_remove_all_slotframes();
  slotframe = tsch_schedule_add_slotframe(0, FRAME_SLOTS);
  for(slot = 0; slot < SHARED_SLOTS; slot++) {
    if(tsch_schedule_add_link(slotframe,
                              LINK_OPTION_TX | LINK_OPTION_RX | LINK_OPTION_SHARED | LINK_OPTION_TIME_KEEPING,
                              LINK_TYPE_ADVERTISING, &tsch_broadcast_address, slot, 0, 1) == NULL) {
      return 0;
    }
  }
  for(cell = cells; cell->node != 0; cell++) {
    if(cell->node == own_number) {
      set_link_address(&neighbour, cell->neighbour);
      if(tsch_schedule_add_link(slotframe, cell->sends ? LINK_OPTION_TX : LINK_OPTION_RX, LINK_TYPE_NORMAL,
                                &neighbour, cell->slot, cell->offset, 1) == NULL) {
        return 0;
      }
    }
  }
  return 1;
}

#if NETSTACK_CONF_WITH_IPV6
int
tdmasim_ip_address(uip_ipaddr_t *address, uint16_t number)
{
  linkaddr_t link_address;

  if(number < 1 || number > NODE_COUNT) {
    return 0;
  }
  set_link_address(&link_address, number);
  uip_ipaddr_copy(address, uip_ds6_default_prefix());
  uip_ds6_set_addr_iid(address, (const uip_lladdr_t *)&link_address);
  return 1;
}

static int
install_routes(void)
{
  const struct route *route;
  uip_ipaddr_t address, next_hop;
  linkaddr_t neighbour;

  tdmasim_ip_address(&address, own_number);
  if(uip_ds6_addr_lookup(&address) == NULL && uip_ds6_addr_add(&address, 0, ADDR_MANUAL) == NULL) {
    return 0;
  }
  for(route = routes; route->node != 0; route++) {
    if(route->node == own_number) {
      set_link_address(&neighbour, route->next_hop);
      uip_create_linklocal_prefix(&next_hop);
      uip_ds6_set_addr_iid(&next_hop, (const uip_lladdr_t *)&neighbour);
      if(uip_ds6_nbr_lookup(&next_hop) == NULL) {
        uip_ds6_nbr_add(&next_hop, (const uip_lladdr_t *)&neighbour, 1, NBR_REACHABLE, NBR_TABLE_REASON_ROUTE, NULL);
      }
      tdmasim_ip_address(&address, route->destination);
      if(uip_ds6_route_add(&address, 128, &next_hop) == NULL) {
        return 0;
      }
    }
  }
  return 1;
}
#endif /* NETSTACK_CONF_WITH_IPV6 */

int
tdmasim_install(void)
{
  linkaddr_t address;
  int installed;

  for(own_number = NODE_COUNT; own_number > 0; own_number--) {
    set_link_address(&address, own_number);
    if(linkaddr_cmp(&address, &linkaddr_node_addr)) {
      break;
    }
  }
  if(own_number == 0) {
    LOG_ERR("This node's address is not in the table in tdmasim-schedule.c\n");
    return 0;
  }
  if((unsigned long)TSCH_DEFAULT_TIMESLOT_TIMING[tsch_ts_timeslot_length] != SLOT_US) {
    LOG_ERR("The schedule needs slots of %lu us: set TSCH_CONF_DEFAULT_TIMESLOT_TIMING\n", SLOT_US);
    return 0;
  }
  installed = install_cells();
#if NETSTACK_CONF_WITH_IPV6
  installed = installed && install_routes();
#endif
  if(!installed) {
    LOG_ERR("A table of the stack is full: use the sizes in project-conf.h\n");
    return 0;
  }
  tsch_set_coordinator(nodes[own_number - 1].is_coordinator);
  LOG_INFO("Installed the cells and routes of %s\n", nodes[own_number - 1].id);
  return 1;
}
