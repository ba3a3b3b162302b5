/*
 * A schedule from tdmasim for TSCH-Sim. Run it with: tsch-sim.sh config.json
 *
 * TSCH-Sim knows a node by its number, which NODES sets beside its id. Its statistics go into the folder "results".
 */

const SHARED_SLOTS = $shared_slots;

/* A cell is [slot, channel offset, neighbour, whether the node sends]. A route is [destination, next hop]. */
const NODES = $nodes;

const FLOWS = $flows;

const constants = state.constants;
const slot_s = state.config.MAC_SLOT_DURATION_US / 1e6;
const callbacks = {};

function at_slot(asn, action) {
    const earlier = callbacks[asn];
    callbacks[asn] = earlier ? () => { earlier(); action(); } : action;
}

function install(entry) {
    const node = state.network.get_node(entry.number);
    const slotframe = node.slotframes[0];
    node.remove_cell_by_timeslot(slotframe, 0);
    const shared = constants.CELL_OPTION_TX | constants.CELL_OPTION_RX | constants.CELL_OPTION_SHARED;
    for (let slot = 0; slot < SHARED_SLOTS; slot++) {
        node.add_cell(slotframe, shared, constants.CELL_TYPE_ADVERTISING, constants.BROADCAST_ID, slot, 0, true);
    }
    for (const [slot, offset, neighbour, sends] of entry.cells) {
        const option = sends ? constants.CELL_OPTION_TX : constants.CELL_OPTION_RX;
        node.add_cell(slotframe, option, constants.CELL_TYPE_NORMAL, neighbour, slot, offset, true);
        if (sends) {
            /* A neighbour that has cells of its own gets no data in the shared ones. */
            node.ensure_neighbor(neighbour).tx_cells_count += 1;
        }
    }
    for (const [destination, next_hop] of entry.routes) {
        /* First hearing a node adds a direct route to it, which would replace a planned detour. So it is met now. */
        node.ensure_neighbor(destination);
        node.add_route(destination, next_hop);
    }
}

function add_source(flow) {
    const config = state.config;
    const start_s = Math.max(flow.start_s, 2 * slot_s); /* The cells and routes are there from slot 1. */
    const cooldown_s = flow.stop_s === null ? 0 : config.SIMULATION_DURATION_SEC - flow.stop_s;
    const node = state.network.get_node(flow.source);
    /* A source takes the time of its first packet from its node's settings. One with a phase never starts by itself. */
    node.config.APP_WARMUP_PERIOD_SEC = flow.phase_s === null ? start_s : config.SIMULATION_DURATION_SEC + 1;
    const source = new state.ps.PacketSource(node, state.network.get_node(flow.destination), {
        APP_PACKET_PERIOD_SEC: flow.period_s,
        APP_COOLDOWN_PERIOD_SEC: Math.max(cooldown_s, config.APP_COOLDOWN_PERIOD_SEC),
    });
    if (flow.phase_s !== null) {
        /* A source's own timer picks a random moment in each period, so this one is called in the planned slots. */
        source.is_randomized = false;
        source.period = Infinity;
        const first = Math.ceil((start_s - flow.phase_s) / flow.period_s - 1e-9);
        for (let k = first; k * flow.period_s < config.SIMULATION_DURATION_SEC; k++) {
            at_slot(Math.ceil((k * flow.period_s + flow.phase_s) / slot_s - 1e-6), () => source.generate());
        }
    }
}

/* This script runs before the nodes have a slotframe. */
at_slot(1, () => NODES.forEach(install));
FLOWS.forEach(add_source);

return callbacks;
