"""List the names by which the columns of tables of nodes, links, flows and slots are recognised.

`vocabulary.Role` explains the five lists of words that describe each meaning.
"""

from tdmasim.formats.tables.vocabulary import Role, Vocabulary

# These groups of words are shared by the roles below, as words that confirm a guess or that rule it out.
_LINK_WORDS = "from to src dst dest destination target tx rx start end a b 1 2 parent remote peer"
_NOT_POSITION_WORDS = f"{_LINK_WORDS} max speed velocity vel accel size scale direction dir"
_POSITION_WORDS = "base mast pole roof building sensor mote device ap center centre local map surveyed"
_NOT_NODE_HEIGHT_WORDS = (
    f"{_LINK_WORDS} max tree trees clutter obstacle obstruction canopy fresnel image icon label shape angle tilt"
)
_MOUNTING_WORDS = (
    "ant mast pole roof rooftop mount mounting mounted install installation installed radio device sensor ap of"
)
_RATE_WORDS = (
    "rate speed demand bandwidth bw capacity throughput traffic required requested plan peak committed cir link"
)
_COUNT_WORDS = "number of no nr num n count max simultaneous concurrent per tx rx m k"

NODES = Vocabulary(
    "pos position location loc coord coords coordinate coordinates gps geo wgs84 wgs 84 dd decimal site node point "
    "utm axis in centroid station antenna tower",
    id=Role(
        "id nodeid siteid moteid sensorid stationid deviceid identifier node name nodename sitename site mote sensor "
        "station stationname device hostname host label networkaddress address uid uuid eui64 mac macaddr macaddress "
        "ip code key nr no number index idx"
    ),
    x=Role(
        "x xpos posx xcoord xcoordinate xloc xlocation xm easting east rechtswert",
        "length angle",
        "x easting",
        _POSITION_WORDS,
        _NOT_POSITION_WORDS,
    ),
    y=Role(
        "y ypos posy ycoord ycoordinate yloc ylocation ym northing north hochwert",
        "length angle",
        "y northing",
        _POSITION_WORDS,
        _NOT_POSITION_WORDS,
    ),
    z=Role("z zpos posz zcoord zcoordinate zloc zlocation zm", "length", "z", _POSITION_WORDS, _NOT_POSITION_WORDS),
    ground=Role(
        "groundelevation groundaltitude groundlevel groundheight terrainelevation terrainheight terrain", "length"
    ),
    height=Role(
        "antennaheight height agl altitudeagl elevationagl altitudeaboveground elevationaboveground hohe",
        "length",
        "height agl hgt ht",
        f"{_MOUNTING_WORDS} building above ground level total",
        f"{_NOT_NODE_HEIGHT_WORDS} sea asl amsl msl",
    ),
    altitude=Role(
        "altitude alt elevation elev ele",
        "length",
        "altitude elevation elev asl amsl msl sea",
        f"{_MOUNTING_WORDS} base height above mean level",
        _NOT_NODE_HEIGHT_WORDS,
    ),
    latitude=Role(
        "latitude lat breitengrad breite latitud",
        "angle",
        "lat latitude",
        f"{_POSITION_WORDS} n y",
        _NOT_POSITION_WORDS,
    ),
    longitude=Role(
        "longitude lon lng long langengrad lange longitud",
        "angle",
        "lon lng long longitude",
        f"{_POSITION_WORDS} e x",
        f"{_NOT_POSITION_WORDS} name description range term",
    ),
    position=Role("pos position coordinates coords coord location loc xy xyz point geo geometry wkt", "length angle"),
    latlon=Role("latlon latlng latlong latitudelongitude", "angle"),
    lonlat=Role("lonlat lnglat longlat longitudelatitude", "angle"),
    beams=Role("beams beamcount", "", "beams", _COUNT_WORDS, "width"),
    decoders=Role("decoders decodercount", "", "decoders", _COUNT_WORDS),
    beamwidth_deg=Role(
        "beamwidth hpbw horizontalbeamwidth azimuthbeamwidth",
        "angle",
        "beamwidth hpbw",
        "horizontal azimuth az h sector 3db",
        "vertical elevation el v",
    ),
    azimuth_deg=Role(
        "azimuth bearing boresight heading antennadirection az azim azimut",
        "angle",
        "azimuth bearing boresight",
        "ant sector radio true pointing angle from north",
        "width beamwidth magnetic mag elevation vertical sun solar wind gain load weight to",
    ),
    mast=Role("mast mastid mastname tower towerid towername pole poleid polename"),
    duplex=Role("duplex duplexmode duplexing"),
    tx_power_dbm=Role(
        "txpower transmitpower transmitterpower transmissionpower outputpower rfpower txpwr ptx power",
        "power",
        "power pwr",
        "tx transmit output radio rf max conducted level",
        "rx received receive noise supply consumption draw poe battery solar budget eirp erp sleep idle input",
    ),
    gain_dbi=Role("gain antennagain", "gain", "gain", "ant peak max tx", "rx receive lna amplifier"),
    antenna=Role("antenna antennafile antennapattern pattern patternfile"),
    gateway=Role("gateway isgateway gw isgw pop ispop popnode sink issink root isroot borderrouter"),
    role=Role("role sitetype type kind category function class folder"),
    status=Role("status state operstatus operationalstatus"),
    active=Role("isonline online active isactive enabled inservice alive isalive isup reachable"),
    inactive=Role("isoffline offline inactive disabled isdown dead"),
    uplink_capacity=Role(
        "uplinkcapacity backhaulcapacity backhaul gatewaycapacity gatewayuplinkcapacity transitcapacity wancapacity "
        "internetcapacity uplinklimit uplinkcap",
        "rate",
    ),
    down_bps=Role("down downlink download downstream dl", "rate", "down downlink download downstream dl", _RATE_WORDS),
    up_bps=Role("up uplink upload upstream ul", "rate", "up uplink upload upstream ul", _RATE_WORDS),
)

_SOURCE_NAMES = "source src from sender tx transmitter origin anodename node1 nodea site1 sitea a u start end1"
_TARGET_NAMES = "target destination dest dst to receiver rx sink znodename node2 nodeb site2 siteb b z v end end2"
_SOURCE, _TARGET = Role(_SOURCE_NAMES), Role(_TARGET_NAMES)
_ENDPOINT_FILLER = "node site id name link station mote"

LINKS = Vocabulary(
    _ENDPOINT_FILLER + " max",
    source=Role(_SOURCE_NAMES + " child"),
    target=_TARGET,
    neighbour=Role("neighbour neighbor peer"),
    parent=Role("parent preferredparent nexthop"),
    capacity=Role(
        "capacity linkspeedraw datarate bitrate phyrate txrate txbitrate rate throughput bandwidth speed bw",
        "rate",
        "[rate]",
        "capacity rate speed throughput bandwidth phy tx rx data bit air radio modulation nominal measured",
        "traffic load flow demand used usage utilisation utilization offered carried spare free",
    ),
    delivery_ratio=Role(
        "deliveryratio pdr prr packetdeliveryratio packetreceptionratio packetreceptionrate packetdeliveryrate "
        "deliveryrate deliveryprobability receptionratio delivery successratio successrate successprobability psr "
        "reliability linkquality lq sourcetq tq forwardpdr pdrforward pdrab forwardprr prrforward prrab "
        "forwarddeliveryratio",
        "ratio",
        "pdr prr",
        "mean avg average measured ratio",
        "reverse back",
    ),
    reverse_ratio=Role(
        "reversedeliveryratio targettq reversepdr pdrreverse pdrback pdrba reverseprr prrreverse prrback prrba", "ratio"
    ),
    neighbour_ratio=Role("neighborlinkquality neighbourlinkquality nlq", "ratio"),
    etx=Role("etx expectedtransmissioncount", "", "etx", "mean avg average measured cost metric", "path route total"),
    loss_ratio=Role(
        "lossratio per plr packeterrorrate packetloss packetlossrate packetlossratio lossrate losspercent", "ratio"
    ),
    time=Role("datetime timestamp time date", "time"),
    channel=Role("channel channels channelnumber channelno wifichannel radiochannel rfchannel chan ch kanal"),
    type=Role("linktype type medium kind technology media connectiontype"),
    status=Role("status state operstatus operationalstatus folder"),
    wired=Role("vpn wired iswired tunnel cable fibre fiber"),
    wireless=Role("wireless iswireless"),
    active=Role("active isactive enabled inservice online isonline isup"),
    inactive=Role("inactive disabled offline isoffline isdown"),
)

FLOWS = Vocabulary(
    _ENDPOINT_FILLER,
    id=Role("id flowid flow name flowname"),
    source=Role(_SOURCE_NAMES.replace(" start", "") + " sources"),
    destination=Role(_TARGET_NAMES.replace(" end ", " ") + " destinations"),
    offered_bps=Role("offered offeredload offeredrate", "rate"),
    demand_bps=Role(
        "demand rate bitrate datarate bandwidth throughput traffic",
        "rate",
        "[rate]",
        _RATE_WORDS + " data bit load",
        "measured predicted frame offered allowance carried",
    ),
    weight=Role("weight"),
    arrivals=Role("arrivals"),
    start_s=Role("start starttime", "time"),
    stop_s=Role("stop stoptime", "time"),
    on_s=Role("on", "time"),
    off_s=Role("off", "time"),
    period_s=Role(
        "period interval",
        "time",
        "period interval",
        "packet reporting report sampling sample publish update",
        "slot slots",
    ),
    phase_s=Role("phase phaseoffset", "time"),
    deadline_s=Role("deadline maxlatency maxdelay", "time", "deadline", "relative end to e2e packet", "slot slots"),
)

SLOTS = Vocabulary(
    _ENDPOINT_FILLER + " index number no nr",
    slot="slot timeslot slotoffset ts",
    sender=_SOURCE,
    receiver=_TARGET,
    channel="channel channeloffset frequency freq",
    rate_bps=Role("rate datarate bitrate", "rate", "[rate]", "rate phy tx data bit"),
    flow=Role("flow flowid"),
)
