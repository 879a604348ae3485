//! Labs in network namespaces: wires, faults, the meter and the drill.
