# Written by `switchback lab export`. Deploy it from this folder, with the node files beside it.
name: "metro"
topology:
  defaults:
    kind: linux
    image: "switchback:latest"
  nodes:
    "a":
      binds: ["a.toml:/etc/switchback/node.toml:ro"]
      exec:
        - ethtool -K to-b gro on
        - ethtool -K to-c gro on
        - ethtool -K to-h1 gro on
    "b":
      binds: ["b.toml:/etc/switchback/node.toml:ro"]
      exec:
        - ethtool -K to-a gro on
        - ethtool -K to-c gro on
    "c":
      binds: ["c.toml:/etc/switchback/node.toml:ro"]
      exec:
        - ethtool -K to-b gro on
        - ethtool -K to-a gro on
    "h1":
      cmd: sleep infinity
      exec:
        - ethtool -K to-a gro on tx off txvlan off rxvlan off
        - ip address add 192.0.2.1/24 dev to-a
  links:
    - type: veth
      endpoints:
        - { node: "a", interface: to-b, mac: "02:00:00:01:00:02" }
        - { node: "b", interface: to-a, mac: "02:00:00:02:00:01" }
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "b", interface: to-c, mac: "02:00:00:02:00:03" }
        - { node: "c", interface: to-b, mac: "02:00:00:03:00:02" }
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "c", interface: to-a, mac: "02:00:00:03:00:01" }
        - { node: "a", interface: to-c, mac: "02:00:00:01:00:03" }
      mtu: 1600
    - type: vxlan
      endpoint: { node: "b", interface: to-d, mac: "02:00:00:02:00:04" }
      remote: "198.51.100.2"
      vni: 4
      dst-port: 14789
      mtu: 1600
    - type: vxlan
      endpoint: { node: "c", interface: to-d, mac: "02:00:00:03:00:04" }
      remote: "198.51.100.2"
      vni: 5
      dst-port: 14789
      mtu: 1600
    - type: vxlan
      endpoint: { node: "a", interface: to-d, mac: "02:00:00:01:00:04" }
      remote: "198.51.100.2"
      vni: 6
      dst-port: 14789
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "h1", interface: to-a, mac: "02:00:00:07:00:01" }
        - { node: "a", interface: to-h1, mac: "02:00:00:01:00:07" }
      mtu: 1500
