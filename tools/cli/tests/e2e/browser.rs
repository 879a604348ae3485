//! Headless Chromium, driven over WebDriver with curl.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{eventually, succeed};

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

/// It reaches nothing but the loopback address.
const OPTIONS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,1100",
];

pub struct Browser {
    driver: Child,
    /// The address of the session, or of the place to ask for one.
    session: String,
    /// The profile, and whatever else it writes.
    home: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let home = TempDir::new().unwrap();
        let mut driver = Command::new("chromedriver");
        driver.arg("--port=0").env("HOME", home.path()).env("TMPDIR", home.path());
        let driver = driver.stdout(Stdio::piped()).process_group(0).spawn();
        let mut browser = Self {
            driver: driver.expect("chromedriver; scripts/setup installs it"),
            session: String::new(),
            home,
        };
        let mut lines = BufReader::new(browser.driver.stdout.as_mut().unwrap()).lines().map_while(Result::ok);
        let port = lines.find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', "")));
        browser.session = format!("http://127.0.0.1:{}/session", port.expect("chromedriver's port"));

        // Chromium refuses root unless its sandbox is off.
        let is_root = browser.home.path().metadata().unwrap().uid() == 0;
        let options: Vec<_> = OPTIONS.into_iter().chain(is_root.then_some("--no-sandbox")).collect();
        let wishes =
            json!({"goog:chromeOptions": {"args": options}, "goog:loggingPrefs": {"browser": "ALL"}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": wishes}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let mut curl = curl(&format!("{}{path}", self.session));
        let reply = succeed(curl.arg("--fail-with-body").args(["--data-raw", &body.to_string()]));
        serde_json::from_str::<Value>(&reply).unwrap()["value"].take()
    }

    pub fn open(&self, address: &str) {
        // An address that differs only in its fragment would load nothing.
        self.post("/url", json!({"url": "about:blank"}));
        // The last page may have complained until just now that its server had gone.
        self.complaints();
        self.post("/url", json!({"url": address}));
    }

    /// The value of a JavaScript expression in the page.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// An attribute of each element that `selector` picks, or its text if it has none such.
    #[track_caller]
    pub fn read(&self, selector: &str, attribute: &str) -> Vec<String> {
        let (selector, attribute) = (json!(selector), json!(attribute));
        let expression = format!(
            "[...document.querySelectorAll({selector})].map(it => it.getAttribute({attribute}) ?? it.textContent)"
        );
        serde_json::from_value(self.evaluate(&expression)).unwrap()
    }

    /// Waits until an element that `selector` picks has `text` in its own, or in its label if it has one.
    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) {
        let what = format!("{selector} says {text:?}");
        eventually(&what, || self.read(selector, "aria-label").iter().any(|own| own.contains(text)));
    }

    /// Clicks the middle of an element with the mouse, so that whatever lies over it would get the click.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        let element = self.post("/element", json!({"using": "css selector", "value": selector}));
        let steps = json!([
            {"type": "pointerMove", "origin": element, "x": 0, "y": 0},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerUp", "button": 0},
        ]);
        self.post("/actions", json!({"actions": [{"type": "pointer", "id": "mouse", "actions": steps}]}));
    }

    pub fn press(&self, key: &str) {
        let steps = json!([{"type": "keyDown", "value": key}, {"type": "keyUp", "value": key}]);
        self.post("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": steps}]}));
    }

    /// What the console has said since the last call: errors of the script, and breaches of the page's policy.
    pub fn complaints(&self) -> Vec<String> {
        let log = self.post("/se/log", json!({"type": "browser"}));
        log.as_array().unwrap().iter().map(|entry| entry["message"].to_string()).collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let text = json!({"script": "return document.body.innerText", "args": []}).to_string();
            _ = curl(&format!("{}/execute/sync", self.session)).args(["--data-raw", &text]).status();
        }
        _ = curl(&self.session).args(["-X", "DELETE"]).output();
        // The driver leads a process group of its own, which has whatever is left of the browser.
        _ = Command::new("sh")
            .args(["-c", r#"kill -s KILL -- "-$0""#, &self.driver.id().to_string()])
            .status();
        _ = self.driver.wait();
    }
}

pub fn curl(address: &str) -> Command {
    let mut curl = Command::new("curl");
    curl.args(["-q", "-sS", "--noproxy", "*", "--max-time", "60", address]);
    curl
}
