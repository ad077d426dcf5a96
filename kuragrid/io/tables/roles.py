"""The column names that mean each role, as `column_key` spells them."""

_ENDS = "node bus id nodeid busid station substation number num busnumber busnum busno name busname"


def _ends(*sides: str) -> str:
    """Such as "frombus" and "busfrom"."""
    return " ".join(f"{side}{kind} {kind}{side}" for side in sides for kind in _ENDS.split())


ANGLE_COLUMNS = {"lag": "lag lagrad lagdeg", "shift": "shift shiftrad shiftdeg phaseshift"}
LEVEL_COLUMNS = {
    "voltage": "voltage kv voltagekv basekv vnom vnkv nominalvoltage nomkv",
    "base": "basepower basemva base mvabase sbase",
}
CIRCUIT_COLUMNS = {
    "circuit id": "id circuitid lineid branchid uid circuit ckt name circuitnumber circuitno cktid lid linkid",
    "kind": "kind type",
    "rating": "rating ratingmva ratea snom limit mva capacitymva limmvaa",
    "length": "length lengthkm km lengthm lengthmi lengthmiles",
    "resistance": "r resistance rpu brr rohm rohms",
}
LINE_COLUMNS = {
    "source": "source from src fbus bus0 node1 bus1 u i start origin tail nodea busa vid1 "
    + _ends("from", "source", "start", "src"),
    "target": "target to dst tbus bus1 node2 bus2 v j end destination dest head nodeb busb vid2 "
    + _ends("to", "target", "end", "dst", "dest"),
    "weight": "weight weights w coupling susceptance",
    "reactance": "x reactance xpu brx xohm xohms reactanceohm reactanceohms",
    "capacity": "capacity strength value",
    "tap": "tap ratio tapratio",
    "status": "inservice status brstatus active",
    "version": "kuragridformat",
    **ANGLE_COLUMNS,
    **CIRCUIT_COLUMNS,
    **LEVEL_COLUMNS,
}
NODE_COLUMNS = {
    "id": "id node bus nodeid busid busi vid busnumber busnum busno label index number name nodename busname "
    "station substation",
    "name": "name nodename busname label",
    "power": "power p netpower injection netinjection pmw powermw ppu mw kw",
    "generation": "generation gen pg pgen generationmw genmw production",
    "load": "load demand consumption pd pload loadmw demandmw",
    "inertia": "inertia",
    "H": "h inertiaconstant",
    "rating": "rating mbase",
    "damping": "damping",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "x": "x posx",
    "y": "y posy",
    "exact label": "labeljson",
    "version": "kuragridformat",
    **LEVEL_COLUMNS,
    "frequency": "nominalfrequency",
    "circuits stamp": "kuragridcircuits",
    "has case": "kuragridcase",
}
