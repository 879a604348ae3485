//! One end against a scripted far end, and two ends joined by their protection path.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;
use crate::linear::*;

/// Short enough to pass before a silent far end times out.
pub const WAIT: Duration = Duration::from_secs(2);

pub const PSC: Config = Config { wait_to_restore: WAIT, sd_protection: true, ..Config::DEFAULT };
pub const APS: Config = Config { mode: Mode::Aps, ..PSC };
pub const PRE_STANDARD: Config = Config { mode: Mode::PreStandard, ..PSC };
pub const MODES: [Config; 3] = [PSC, APS, PRE_STANDARD];

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn non_revertive(config: Config) -> Config {
    Config { revertive: false, ..config }
}

pub fn of_type(protection_type: ProtectionType, config: Config) -> Config {
    Config { protection_type, ..config }
}

/// In the order of RFC 8150's MplsLpsState, from 1.
const STATES: &str = "N UA:LO:L UA:P:L UA:DP:L UA:LO:R UA:P:R UA:DP:R PF:W:L PF:DW:L PF:W:R PF:DW:R \
                      SA:F:L SA:MW:L SA:MP:L SA:F:R SA:MW:R SA:MP:R WTR DNR E::L E::R";

const PSC_CODES: [(&str, u8); 10] = [
    ("LO", 14),
    ("FS", 12),
    ("SF", 10),
    ("SD", 7),
    ("MS", 5),
    ("WTR", 4),
    ("EXER", 3),
    ("RR", 2),
    ("DNR", 1),
    ("NR", 0),
];

const PRE_STANDARD_CODES: [(&str, u8); 11] = [
    ("LO", 15),
    ("SF-P", 14),
    ("FS", 13),
    ("SF", 11),
    ("SD", 9),
    ("MS", 7),
    ("WTR", 5),
    ("EXER", 4),
    ("RR", 2),
    ("DNR", 1),
    ("NR", 0),
];

/// How a format spells a message: its codes, and where the request and the two numbers lie.
struct Spelling {
    codes: &'static [(&'static str, u8)],
    request_at: usize,
    shift: u8,
    numbers_at: usize,
}

impl Spelling {
    fn of(message: &Message) -> Self {
        match message {
            Message::Psc(_) => Self { codes: &PSC_CODES, request_at: 0, shift: 2, numbers_at: 2 },
            Message::PreStandard(..) => {
                Self { codes: &PRE_STANDARD_CODES, request_at: 4, shift: 4, numbers_at: 5 }
            }
        }
    }

    fn read(&self, body: &[u8]) -> String {
        let code = body[self.request_at] >> self.shift & 0xF;
        let (name, _) = self.codes.iter().find(|named| named.1 == code).unwrap();
        format!("{name}({},{})", body[self.numbers_at], body[self.numbers_at + 1])
    }

    fn write(&self, text: &str, body: &mut [u8]) {
        let (name, numbers) = text.split_once('(').unwrap();
        let (_, code) = self.codes.iter().find(|named| named.0 == name).unwrap();
        body[self.request_at] = body[self.request_at] & !(0xF << self.shift) | code << self.shift;
        body[self.numbers_at] = numbers.as_bytes()[0] - b'0';
        body[self.numbers_at + 1] = numbers.as_bytes()[2] - b'0';
    }
}

fn body(message: &Message) -> Vec<u8> {
    let mut body = Vec::new();
    message.emit(&mut body);
    body
}

pub struct End {
    pub group: Group,
    pub now: Time,
    pub outputs: Vec<(Time, Output)>,
}

impl End {
    pub fn starting(config: Config, now: Time, start: Start) -> Self {
        let mut end = Self { group: Group::new(now, config, start), now, outputs: Vec::new() };
        end.drain();
        end
    }

    /// An end in Normal that has heard its far end.
    pub fn new(config: Config) -> Self {
        let mut end = Self::starting(config, Time::ZERO, Start::default());
        end.steps("NR(0,0)");
        end
    }

    /// Takes each of: a defect (`SF-W`), its clearing (`/SF-W`), a command (`FS`), `WTRExp`, or a
    /// message from a far end that is set up as this one is.
    #[track_caller]
    pub fn steps(&mut self, steps: &str) -> &mut Self {
        for step in steps.split_whitespace() {
            assert_eq!(self.attempt(step), Ok(()), "{step} of {steps}");
        }
        self
    }

    pub fn attempt(&mut self, step: &str) -> Result<(), Refusal> {
        let on = !step.starts_with('/');
        let path = if step.ends_with('W') { Path::Working } else { Path::Protection };
        self.handle(match step.trim_start_matches('/') {
            "SF-W" | "SF-P" => Input::SignalFail { path, on },
            "SD-W" | "SD-P" => Input::SignalDegrade { path, on },
            "OC" => Input::Command(Command::Clear),
            "LO" => Input::Command(Command::Lockout),
            "FS" => Input::Command(Command::Force),
            "MS" | "MS-P" => Input::Command(Command::Manual),
            "MS-W" => Input::Command(Command::ManualToWorking),
            "EXER" => Input::Command(Command::Exercise),
            "WTRExp" => {
                self.pass(self.group.config().wait_to_restore);
                return Ok(());
            }
            text if text.ends_with(')') => return self.hear(Path::Protection, text),
            verb => Input::Command(verb.parse().unwrap()),
        })
    }

    pub fn hear(&mut self, path: Path, text: &str) -> Result<(), Refusal> {
        let like = self.messages().next().unwrap().1;
        let mut body = body(&like);
        Spelling::of(&like).write(text, &mut body);
        self.handle(Input::Received { path, channel: like.channel(), body: &body })
    }

    pub fn handle(&mut self, input: Input<'_>) -> Result<(), Refusal> {
        let result = self.group.handle(self.now, input);
        self.drain();
        result
    }

    fn drain(&mut self) {
        self.outputs.extend(std::iter::from_fn(|| self.group.poll_output()).map(|output| (self.now, output)));
    }

    pub fn pass(&mut self, span: Duration) -> &mut Self {
        let until = self.now + span;
        while let Some(due) = self.group.poll_timeout().filter(|&due| due <= until) {
            self.now = due;
            self.handle(Input::Timeout).unwrap();
        }
        self.now = until;
        self
    }

    pub fn messages(&self) -> impl Iterator<Item = (Time, Message)> {
        self.outputs.iter().filter_map(|&(at, output)| match output {
            Output::Send(message) => Some((at, message)),
            _ => None,
        })
    }

    /// Each message that differed from the one before.
    pub fn said(&self) -> String {
        let mut said: Vec<_> =
            self.messages().map(|(_, message)| Spelling::of(&message).read(&body(&message))).collect();
        said.dedup();
        said.join(" ")
    }

    pub fn state(&self) -> &'static str {
        STATES.split(' ').nth(self.group.state() as usize - 1).unwrap()
    }

    /// The state and the last message, as in `PF:W:L SF(1,1)`.
    pub fn shows(&self) -> String {
        format!("{} {}", self.state(), self.said().rsplit(' ').next().unwrap())
    }

    /// The position as the node was last told it.
    pub fn position(&self) -> Position {
        let switch = |(_, output): &(Time, Output)| match output {
            Output::Switch { position, .. } => Some(*position),
            _ => None,
        };
        self.outputs.iter().rev().find_map(switch).unwrap()
    }

    pub fn status(&self) -> Status {
        self.group.status(self.now)
    }

    pub fn alarms(&self) -> Vec<String> {
        let status = self.status();
        let Status { mode, protection_type, revertive, selector, far_end, suspended_by, .. } = status;
        let context = AlarmContext { mode, protection_type, revertive, selector, far_end, suspended_by };
        status.alarms.iter().map(|&alarm| context.explain(alarm)).collect()
    }
}

/// One direction of the protection path.
#[derive(Default)]
pub struct Direction {
    pub cut: bool,
    /// Whether the receiver takes it for its working path.
    pub swapped: bool,
    in_flight: VecDeque<(Time, Message)>,
    outputs_seen: usize,
}

impl Direction {
    fn load(&mut self, sender: &End, delay: Duration) {
        for &(at, output) in &sender.outputs[self.outputs_seen..] {
            if let (Output::Send(message), false) = (output, self.cut) {
                self.in_flight.push_back((at + delay, message));
            }
        }
        self.outputs_seen = sender.outputs.len();
    }

    fn deliver(&mut self, receiver: &mut End) {
        let path = if self.swapped { Path::Working } else { Path::Protection };
        while let Some((_, message)) = self.in_flight.pop_front_if(|(at, _)| *at <= receiver.now) {
            let (channel, body) = (message.channel(), &body(&message));
            if receiver.group.config().claims(channel, body) {
                receiver.handle(Input::Received { path, channel, body }).unwrap();
            }
        }
    }
}

pub struct Pair {
    pub a: End,
    pub z: End,
    pub a_to_z: Direction,
    pub z_to_a: Direction,
    pub delay: Duration,
}

impl Pair {
    pub fn new(a: Config, z: Config) -> Self {
        let [a, z] = [a, z].map(|config| End::starting(config, Time::ZERO, Start::default()));
        let mut pair =
            Self { a, z, a_to_z: Direction::default(), z_to_a: Direction::default(), delay: ms(1) };
        pair.pass(ms(200));
        pair
    }

    /// Gives both ends their steps at the same instant, then lets the messages settle.
    #[track_caller]
    pub fn steps(&mut self, a: &str, z: &str) -> &mut Self {
        self.a.steps(a);
        self.z.steps(z);
        self.pass(ms(200))
    }

    pub fn restart_z(&mut self, config: Config, start: Start) -> &mut Self {
        self.z = End::starting(config, self.z.now, start);
        self.z_to_a.outputs_seen = 0;
        self.pass(ms(200))
    }

    pub fn pass(&mut self, span: Duration) -> &mut Self {
        let until = self.a.now + span;
        while self.a.now < until {
            self.a_to_z.load(&self.a, self.delay);
            self.z_to_a.load(&self.z, self.delay);
            let arrivals = [&self.a_to_z, &self.z_to_a].map(|direction| Some(direction.in_flight.front()?.0));
            let timers = [&self.a, &self.z].map(|end| end.group.poll_timeout());
            let step = arrivals.into_iter().chain(timers).flatten().fold(until, Time::min).since(self.a.now);
            self.a.pass(step);
            self.z.pass(step);
            self.a_to_z.deliver(&mut self.z);
            self.z_to_a.deliver(&mut self.a);
        }
        self
    }

    pub fn states(&self) -> [&'static str; 2] {
        [self.a.state(), self.z.state()]
    }

    pub fn selectors(&self) -> [Path; 2] {
        [self.a.position().selector, self.z.position().selector]
    }
}

pub const ON_WORKING: [Path; 2] = [Path::Working; 2];
pub const ON_PROTECTION: [Path; 2] = [Path::Protection; 2];
