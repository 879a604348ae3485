# Written by `switchback lab export`. Deploy it from this folder, with the node files beside it.
name: "metro"
topology:
  defaults:
    kind: linux
    image: "switchback:latest"
  nodes:
    "d":
      binds: ["d.toml:/etc/switchback/node.toml:ro"]
      exec:
        - ethtool -K to-e gro on
        - ethtool -K to-f gro on
        - ethtool -K to-h2 gro on
    "e":
      binds: ["e.toml:/etc/switchback/node.toml:ro"]
    "f":
      binds: ["f.toml:/etc/switchback/node.toml:ro"]
    "h2":
      cmd: sleep infinity
      exec:
        - ethtool -K to-d gro on tx off txvlan off rxvlan off
        - ip address add 192.0.2.2/24 dev to-d
    "h3":
      cmd: sleep infinity
      exec:
        - ethtool -K to-e gro on tx off txvlan off rxvlan off
        - ip address add 192.0.2.3/24 dev to-e
    "h4":
      cmd: sleep infinity
      exec:
        - ethtool -K to-f gro on tx off txvlan off rxvlan off
        - ip address add 192.0.2.4/24 dev to-f
  links:
    - type: vxlan
      endpoint: { node: "d", interface: to-b, mac: "02:00:00:04:00:02" }
      remote: "198.51.100.1"
      vni: 4
      dst-port: 14789
      mtu: 1600
    - type: vxlan
      endpoint: { node: "d", interface: to-c, mac: "02:00:00:04:00:03" }
      remote: "198.51.100.1"
      vni: 5
      dst-port: 14789
      mtu: 1600
    - type: vxlan
      endpoint: { node: "d", interface: to-a, mac: "02:00:00:04:00:01" }
      remote: "198.51.100.1"
      vni: 6
      dst-port: 14789
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "d", interface: to-e, mac: "02:00:00:04:00:05" }
        - { node: "e", interface: to-d, mac: "02:00:00:05:00:04" }
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "e", interface: to-f, mac: "02:00:00:05:00:06" }
        - { node: "f", interface: to-e, mac: "02:00:00:06:00:05" }
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "f", interface: to-d, mac: "02:00:00:06:00:04" }
        - { node: "d", interface: to-f, mac: "02:00:00:04:00:06" }
      mtu: 1600
    - type: veth
      endpoints:
        - { node: "h2", interface: to-d, mac: "02:00:00:08:00:04" }
        - { node: "d", interface: to-h2, mac: "02:00:00:04:00:08" }
      mtu: 1500
    - type: veth
      endpoints:
        - { node: "h3", interface: to-e, mac: "02:00:00:09:00:05" }
        - { node: "e", interface: to-h3, mac: "02:00:00:05:00:09" }
      mtu: 1500
    - type: veth
      endpoints:
        - { node: "h4", interface: to-f, mac: "02:00:00:0a:00:06" }
        - { node: "f", interface: to-h4, mac: "02:00:00:06:00:0a" }
      mtu: 1500
