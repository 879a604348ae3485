//! `switchback traffic`: generates labelled load on one port, and meters it on another.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};
use switchback_api::socket::ClientError;
use switchback_config::value::Human;
use switchback_interrupt as interrupt;
use switchback_lab::load::{self, Length, Load, Metered, Pattern, Sent, Sizes, Span, Tester};
use switchback_wire::Mac;

use crate::layout::{brief, commas, fields, paragraphs};
use crate::print;

const JSON_VERSION: u32 = 1;
const QUANTILES: [(&str, f64); 5] =
    [("least", 0.0), ("median", 0.5), ("p99", 0.99), ("p999", 0.999), ("most", 1.0)];

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("ports").required(true).multiple(true)))]
pub struct Args {
    /// The port to send on: PORT, or NAMESPACE/PORT
    #[arg(long, value_name = "PORT", group = "ports")]
    send: Option<String>,
    /// The port to count arrivals on. Without --send, it counts the frames of a sender elsewhere
    #[arg(long, value_name = "PORT", group = "ports")]
    meter: Option<String>,
    /// How long to run
    #[arg(short, long, default_value = "10s")]
    duration: Human,
    /// Print one object of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sending: Sending,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Sending")]
#[group(requires = "send", multiple = true)]
struct Sending {
    /// Send this many frames, in place of a duration
    #[arg(short, long, conflicts_with = "duration", value_parser = parse_amount)]
    count: Option<u64>,
    /// Frames a second, such as 500, 20k or 1.5M [default: as many as the port takes]
    #[arg(short, long, value_parser = parse_amount)]
    rate: Option<u64>,
    /// The label stack, top first, such as 100,2000-2099. A range makes a flow of each label
    #[arg(short, long, value_name = "STACK", value_delimiter = ',')]
    labels: Vec<Span>,
    /// Put a control word under the labels
    #[arg(long)]
    control_word: bool,
    /// The labels' traffic class
    #[arg(long, default_value_t = 0)]
    traffic_class: u8,
    /// The labels' TTL
    #[arg(long, default_value_t = 255)]
    ttl: u8,
    /// A VLAN tag, or a range of them
    #[arg(long)]
    vlan: Option<Span>,
    /// Frame sizes with the check sequence: one, a list to take in turn, or imix
    #[arg(short, long, default_value = "64")]
    size: Sizes,
    /// Take the flows in a shuffled order
    #[arg(long)]
    random: bool,
    /// The destination address [default: 01:00:5e:90:00:00 with labels, or else the meter's]
    #[arg(long, value_name = "MAC")]
    destination: Option<Mac>,
    /// Deal the flows to this many of the port's queues
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    queues: u32,
    /// The longest to wait for missing frames after the last was sent
    #[arg(long, default_value = "1s")]
    linger: Human,
}

fn parse_amount(text: &str) -> Result<u64, String> {
    let scaled = |(suffix, scale): (char, f64)| Some((text.strip_suffix(suffix)?, scale));
    let (number, scale) =
        [('k', 1e3), ('K', 1e3), ('M', 1e6)].into_iter().find_map(scaled).unwrap_or((text, 1.0));
    let amount =
        number.parse().ok().map(|number: f64| number * scale).filter(|amount| (1.0..=1e12).contains(amount));
    amount
        .map(|amount| amount.round() as u64)
        .ok_or_else(|| "write a number from 1 up, such as 500, 20k or 1.5M".into())
}

impl Args {
    fn load(&self) -> Load {
        let sending = &self.sending;
        let pattern = Pattern {
            labels: sending.labels.clone(),
            traffic_class: sending.traffic_class,
            ttl: Some(sending.ttl),
            control_word: sending.control_word,
            vlan: sending.vlan,
            sizes: sending.size.clone(),
            random: sending.random,
            destination: sending.destination.map(|Mac(address)| address),
            source: None,
            queues: sending.queues,
        };
        let length = sending.count.map_or(Length::Time(self.duration.0), Length::Frames);
        Load { pattern, rate: sending.rate, length, linger: sending.linger.0 }
    }
}

/// Loss is a result, and no failure.
pub fn run(args: &Args) -> Result<ExitCode> {
    let load = args.load();
    load.pattern.check().map_err(|error| ClientError::Invalid(error.to_string()))?;
    interrupt::catch()?;
    let meter = || args.meter.as_deref().map(load::open_port).transpose();
    let (sent, metered) = match &args.send {
        Some(place) => {
            let sender = load::open_port(place)?;
            let mut tester = if args.meter == args.send {
                Tester::looped(sender)?
            } else {
                Tester::new(sender, meter()?)?
            };
            let outcome = tester.run(&load)?;
            (Some(outcome.sent), outcome.metered)
        }
        None => {
            let mut port = meter()?.expect("one of the ports is required");
            port.listen()?;
            crate::tell(format_args!("Metering {} for {}.", port.interface.name, args.duration));
            (None, Some(load::meter(&mut port, args.duration.0)))
        }
    };
    if args.json {
        let (sent, received) = (sent.as_ref().map(sent_json), metered.as_ref().map(metered_json));
        print(format!("{:#}\n", json!({ "version": JSON_VERSION, "sent": sent, "received": received })))?;
    } else {
        let sent = sent.map(|sent| sent_text(&sent, load.rate));
        print(paragraphs(sent.into_iter().chain(metered.as_ref().map(metered_text))))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn per_second(amount: u64, time: Duration) -> f64 {
    if time.is_zero() { 0.0 } else { amount as f64 / time.as_secs_f64() }
}

fn latencies(metered: &Metered) -> Option<[(&'static str, Duration); 5]> {
    let at = |(name, quantile)| (name, Duration::from_nanos(metered.latency.value_at_quantile(quantile)));
    (!metered.latency.is_empty()).then(|| QUANTILES.map(at))
}

fn sent_json(sent: &Sent) -> Value {
    json!({
        "frames": sent.frames,
        "bytes": sent.bytes,
        "refused": sent.refused,
        "time": sent.time.as_secs_f64(),
        "rate": sent.rate(),
    })
}

fn metered_json(metered: &Metered) -> Value {
    let latency =
        latencies(metered).map(|all| Value::from_iter(all.map(|(name, time)| (name, time.as_secs_f64()))));
    json!({
        "frames": metered.frames,
        "bytes": metered.bytes,
        "flows": metered.flows,
        "lost": metered.lost,
        "reordered": metered.reordered,
        "duplicated": metered.duplicated,
        "others": metered.others,
        "overflowed": metered.overflowed,
        "time": metered.time.as_secs_f64(),
        "rate": per_second(metered.frames, metered.time),
        "latency": latency,
    })
}

fn rate_text(frames: u64, bytes: u64, time: Duration) -> String {
    format!("{:.0} frames/s, {:.1} Mbit/s", per_second(frames, time), per_second(bytes, time) * 8e-6)
}

/// Nothing for a count of 0, which leaves its line out.
fn if_any(count: u64, meaning: &str) -> String {
    if count == 0 { String::new() } else { format!("{count}, {meaning}") }
}

fn sent_text(sent: &Sent, asked: Option<u64>) -> String {
    let mut rate = rate_text(sent.frames, sent.bytes, sent.time);
    if asked.is_some_and(|asked| ((sent.frames + 1) as f64) < 0.99 * asked as f64 * sent.time.as_secs_f64()) {
        rate += "; the sender couldn't keep the rate that was asked for";
    }
    let frames = format!("{} in {}", sent.frames, brief(sent.time));
    fields(
        "Sent",
        [("Frames", frames), ("Rate", rate), ("Refused", if_any(sent.refused, "dropped by the driver"))],
    )
}

fn metered_text(metered: &Metered) -> String {
    let share = 100.0 * metered.lost as f64 / (metered.lost + metered.frames).max(1) as f64;
    let latency =
        latencies(metered).into_iter().flatten().map(|(name, time)| format!("{name} {}", brief(time)));
    fields(
        "Received",
        [
            ("Frames", metered.frames.to_string()),
            ("Flows", metered.flows.to_string()),
            ("Rate", rate_text(metered.frames, metered.bytes, metered.time)),
            ("Lost", format!("{} ({share:.3}%)", metered.lost)),
            ("Reordered", metered.reordered.to_string()),
            ("Duplicated", metered.duplicated.to_string()),
            ("Latency", commas(latency)),
            ("Others", if_any(metered.others, "not of this load")),
            ("Overflowed", if_any(metered.overflowed, "dropped while the meter was behind")),
        ],
    )
}
