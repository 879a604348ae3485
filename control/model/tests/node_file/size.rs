//! Files that are within the limit on bytes, and would be costly to read.

use super::{PORTS, model, read};

fn refusal(text: &str) -> String {
    read(text).map(drop).unwrap_err().to_string()
}

#[test]
fn a_part_with_too_many_tables_or_arrays_is_refused_unparsed() {
    let dotted = format!("{}a = 1\n", "a.".repeat(50));
    for text in [
        format!("{PORTS}x = [{}]", "{a=1},".repeat(1_000_000)),
        format!("{PORTS}x = {}", "[".repeat(1_000_000)),
        format!("{PORTS}[[lsp]]\n{}", dotted.repeat(20_000)),
        format!("{PORTS}[[lsp]]\n{}", "[[lsp.a]]\n".repeat(400_000)),
        // What lies between entries is parsed as one.
        format!("{PORTS}{}", format!("[[lsp]]\n[x]\n{}", dotted.repeat(1000)).repeat(20)),
    ] {
        assert!(refusal(&text).contains("passes the limit of 16000000 tokens"), "{}", &text[..200]);
    }
}

#[test]
fn a_hundred_thousand_entries_fit_in_an_inline_array() {
    let lsp = |n| {
        format!(
            "  {{ name = 'l{n}', port = 'eth1', in_label = {n}, out_label = {n}, ttl = 64, traffic_class = 5 }},\n"
        )
    };
    let text = format!("{PORTS}lsp = [\n{}]", (16..100_016).map(lsp).collect::<String>());
    assert_eq!(model(&text).lsps.len(), 100_000);
}

#[test]
fn overlapping_vlan_ranges_are_not_spelled_out_one_by_one() {
    let port = |vlans: &str| model(&format!("{PORTS}[[bridge_port]]\ninterface = 'c'\nvlans = {vlans}"));
    let repeated = format!("['{}5', [{}]]", "10-4000,".repeat(200_000), "'20-4094',".repeat(60_000));
    assert_eq!(port(&repeated), port("'5, 10-4094'"));
    assert_eq!(port("['1-9', '1-2', '3-4', 11]"), port("'1,2,3,4,5,6,7,8,9,11'"));
}

#[test]
fn syntax_errors_hide_other_problems_however_many() {
    let lsp =
        |n| format!("[[lsp]]\nname = 'l{n}'\nport = 'eth1'\nin_label = {n}\nout_label = {n}\nttl = 0\n");
    let text = |count| {
        format!("{PORTS}[[lsp]]\nname = x\n{}[[service]]\nname = y", (16..count).map(lsp).collect::<String>())
    };
    assert_eq!(read(&text(100)).unwrap_err().problems.len(), 2);
    assert_eq!(read(&text(1000)).unwrap_err().problems.len(), 2);
}

#[test]
fn rings_past_the_limit_are_not_ranked() {
    let ring = "[[ethernet_ring]]\nname = 'r'\nports = 'e'\nvlans = 1\nraps_vlan = 2\nattached_to = 'r'\n";
    let rings = ring.repeat(10_000);
    assert!(refusal(&format!("{PORTS}{rings}")).contains("at most 255 Ethernet rings"));
}
