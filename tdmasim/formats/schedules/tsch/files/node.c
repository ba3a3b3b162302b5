/* The least program that installs the schedule. Add your application here, and send to tdmasim_ip_address(). */

#include "contiki.h"
#include "net/netstack.h"
#include "tdmasim-schedule.h"

PROCESS(node_process, "Node with a static schedule");
AUTOSTART_PROCESSES(&node_process);

PROCESS_THREAD(node_process, event, data)
{
  PROCESS_BEGIN();

  (void)event;
  (void)data;
  if(tdmasim_install()) {
    NETSTACK_MAC.on();
  }

  PROCESS_END();
}
