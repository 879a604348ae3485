//! Frames from other people's equipment parse to the values that tshark gives.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use switchback_core::mpls::Lse;
use switchback_wire::oam::bfd::Control;
use switchback_wire::oam::ccm::Ccm;
use switchback_wire::oam::echo::{Echo, Fec, Tlv};

/// One protocol's part of one frame: its bytes, and tshark's reading of the fields.
struct Layer<'a> {
    bytes: Vec<u8>,
    fields: &'a Value,
}

impl Layer<'_> {
    #[track_caller]
    fn field(&self, name: &str) -> &Value {
        fn find<'a>(tree: &'a Value, name: &str) -> Option<&'a Value> {
            tree.get(name).or_else(|| tree.as_object()?.values().find_map(|branch| find(branch, name)))
        }
        find(self.fields, name).unwrap_or_else(|| panic!("tshark gives no {name}"))
    }

    #[track_caller]
    fn text(&self, name: &str) -> &str {
        self.field(name).as_str().unwrap()
    }

    #[track_caller]
    fn check(&self, name: &str, parsed: impl Into<u128>) {
        let number = match self.text(name) {
            "True" => Ok(1),
            "False" => Ok(0),
            text => text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u128::from_str_radix(hex, 16)),
        };
        assert_eq!(Ok(parsed.into()), number, "{name} of {:02x?}", self.bytes);
    }
}

/// The bytes of one of tshark's `_raw` values.
fn octets(raw: &Value) -> Vec<u8> {
    let hex = raw[0].as_str().unwrap();
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn layers<'a>(frames: &'a [Value], protocol: &str) -> Vec<Layer<'a>> {
    let of_frame = |frame: &'a Value| {
        let all = &frame["_source"]["layers"];
        match (&all[protocol], &all[format!("{protocol}_raw")]) {
            (Value::Null, _) => Vec::new(),
            (Value::Array(each), Value::Array(raw)) => {
                each.iter().zip(raw).map(|(fields, raw)| Layer { bytes: octets(raw), fields }).collect()
            }
            // tshark lists a CCM's own fields beside the CFM layer, not in it.
            (_, raw) => vec![Layer { bytes: octets(raw), fields: all }],
        }
    };
    frames.iter().flat_map(of_frame).collect()
}

fn dissect(directory: &Path) -> Vec<Value> {
    let files = directory.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> =
        files.filter(|file| file.extension().is_some_and(|ending| ending != "md")).collect();
    let mut merge = Command::new("mergecap");
    let mut merge =
        merge.args(["-a", "-w", "-"]).args(files).stdout(Stdio::piped()).spawn().expect("mergecap");
    let mut tshark = Command::new("tshark");
    tshark.args([
        "-n",
        "-r",
        "-",
        "-T",
        "json",
        "-x",
        "--no-duplicate-keys",
        "-Y",
        "mpls || bfd || mpls-echo || cfm",
    ]);
    let output = tshark.stdin(merge.stdout.take().unwrap()).output().expect("tshark");
    assert!(merge.wait().unwrap().success() && output.status.success());
    serde_json::from_slice(&output.stdout).unwrap()
}

fn label(layer: &Layer) {
    let entry = Lse(u32::from_be_bytes(layer.bytes[..].try_into().unwrap()));
    layer.check("mpls.label", entry.label());
    layer.check("mpls.exp", (entry.0 & Lse::CLASS) >> Lse::CLASS.trailing_zeros());
    layer.check("mpls.bottom", entry.is_bottom());
    layer.check("mpls.ttl", entry.ttl());
}

fn bfd(layer: &Layer) {
    let packet = Control::parse(&layer.bytes).unwrap();
    layer.check("bfd.diag", packet.diagnostic.0);
    layer.check("bfd.sta", packet.state as u8);
    layer.check("bfd.flags.p", packet.poll);
    layer.check("bfd.flags.f", packet.is_final);
    layer.check("bfd.flags.c", packet.control_plane_independent);
    layer.check("bfd.flags.a", packet.authenticated);
    layer.check("bfd.flags.d", packet.demand);
    layer.check("bfd.detect_time_multiplier", packet.multiplier);
    layer.check("bfd.my_discriminator", packet.my_discriminator);
    layer.check("bfd.your_discriminator", packet.your_discriminator);
    layer.check("bfd.desired_min_tx_interval", packet.desired_min_tx.as_micros());
    layer.check("bfd.required_min_rx_interval", packet.required_min_rx.as_micros());
    layer.check("bfd.required_min_echo_interval", packet.required_min_echo_rx.as_micros());
}

fn echo(layer: &Layer) {
    let echo = Echo::parse(&layer.bytes).unwrap();
    layer.check("mpls_echo.flags", echo.flags);
    layer.check("mpls_echo.msg_type", 1 + u8::from(echo.is_reply));
    layer.check("mpls_echo.reply_mode", echo.reply_mode);
    layer.check("mpls_echo.return_code", echo.code.0);
    layer.check("mpls_echo.return_subcode", echo.subcode);
    layer.check("mpls_echo.sender_handle", echo.handle);
    layer.check("mpls_echo.sequence", echo.sequence);
    assert_eq!(octets(layer.field("mpls_echo.timestamp_sent_raw")), echo.sent.to_be_bytes());
    assert_eq!(octets(layer.field("mpls_echo.timestamp_rec_raw")), echo.received.to_be_bytes());
    if !echo.is_reply {
        let prefix = layer.text("mpls_echo.tlv.fec.ldp_ipv4").parse().unwrap();
        let length = layer.text("mpls_echo.tlv.fec.ldp_ipv4_mask").parse().unwrap();
        assert_eq!(echo.tlvs, [Tlv::TargetFec(vec![Fec::LdpIpv4 { prefix, length }])]);
    }
    let mut again = Vec::new();
    echo.emit(&mut again);
    assert_eq!(again, layer.bytes);
}

fn ccm(layer: &Layer) {
    let ccm = Ccm::parse(&layer.bytes).unwrap();
    layer.check("cfm.md.level", ccm.level);
    layer.check("cfm.flags.rdi", ccm.rdi);
    layer.check("cfm.flags.interval", ccm.period.unwrap() as u8);
    layer.check("cfm.ccm.seq.num", ccm.sequence);
    layer.check("cfm.ccm.ma.ep.id", ccm.mep);
    let names = ["cfm.maid.md.name.string", "cfm.maid.ma.name.string"].map(|name| layer.text(name));
    assert_eq!(ccm.meg.to_string(), names.join("/"));
}

#[test]
fn public_captures_parse_to_the_values_that_tshark_gives() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures");
    if !directory.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is missing", directory.display());
        // Past the test harness's capture of output.
        let notice = format!("SKIPPED: no captures in {}\n", directory.display());
        return std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
    }
    let frames = dissect(&directory);
    let checks = [("mpls", label as fn(&Layer)), ("bfd", bfd), ("mpls-echo", echo), ("cfm", ccm)];
    let counts = checks.map(|(protocol, check)| layers(&frames, protocol).iter().map(check).count());
    assert_eq!(counts, [190, 62, 11, 1], "label stack entries, BFD packets, echo messages and CCMs");
}
