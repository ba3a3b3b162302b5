/* The settings that the schedule in tdmasim-schedule.c needs. */

#ifndef PROJECT_CONF_H_
#define PROJECT_CONF_H_

/* The planned slotframe is the only one, and beacons do not replace it. */
#define TSCH_SCHEDULE_CONF_WITH_6TISCH_MINIMAL 0
#define TSCH_CONF_INIT_SCHEDULE_FROM_EB 0
#define TSCH_CONF_AUTOSTART 0

#define TSCH_CONF_DEFAULT_HOPPING_SEQUENCE (uint8_t[]){ $hopping }
#define TSCH_CONF_MAC_MAX_FRAME_RETRIES $retries

/* These are sized for the busiest node. A neighbour's ring buffer holds one packet less than its size. */
#define TSCH_SCHEDULE_CONF_MAX_LINKS $cells
#define TSCH_QUEUE_CONF_NUM_PER_NEIGHBOR $ring
#define QUEUEBUF_CONF_NUM $buffers
#define NBR_TABLE_CONF_MAX_NEIGHBORS $neighbours
#define UIP_CONF_MAX_ROUTES $routes

/* Neighbours and routes are static, so there is no neighbour discovery to take up cells. */
#define UIP_CONF_ND6_SEND_NS 0
#define UIP_CONF_ND6_SEND_RA 0

#endif /* PROJECT_CONF_H_ */
