//! `[restconf]` and its users. A lab file has the same keys.

use crate::reader::{Name, Names, Table};
use crate::{Password, Restconf, Tls, User};

pub fn read(table: &Table) -> Restconf {
    let listen = table.get("listen").unwrap_or(Restconf::default().listen);
    let has_tls = table.has("certificate") | table.has("key");
    let files = [("certificate", "\"/etc/switchback/cert.pem\""), ("key", "\"/etc/switchback/key.pem\"")];
    let [certificate, key] =
        files.map(|(key, example)| has_tls.then(|| table.get(table.required(key, example)))?);
    let (mut users, mut names, mut has_users) = (Vec::new(), Names::new("user"), false);
    table.each("user", |user| {
        has_users = true;
        users.extend(read_user(user, &mut names));
    });
    let lacks = match (has_tls, has_users) {
        (true, true) => None,
        (true, false) => Some("a `[[restconf.user]]`"),
        (false, true) => Some("`certificate` and `key`"),
        (false, false) => Some("`certificate`, `key` and a `[[restconf.user]]`"),
    };
    if let Some(lacks) = lacks.filter(|_| !listen.ip().is_loopback()) {
        table.error("listen", format!("beyond loopback, RESTCONF needs TLS and authentication; add {lacks}"));
    }
    Restconf { listen, tls: certificate.zip(key).map(|(certificate, key)| Tls { certificate, key }), users }
}

fn read_user(table: &Table, names: &mut Names<()>) -> Option<User> {
    let name = table.get(table.required("name", "\"controller\"")).map(|Name(name)| name);
    let may_write = table.choice("access", &[("read-only", false), ("read-write", true)]).unwrap_or(false);
    let password = if table.has("password") {
        table.refuse(&["password_file"], "contradicts `password`; remove one of them");
        table.get("password")
    } else {
        table
            .get(table.required("password_file", "\"/etc/switchback/controller.password\""))
            .map(Password::File)
    };
    let name = name?;
    names.declare(table, "name", &name, ());
    Some(User { name, password: password?, may_write })
}
