//! The project's own YANG modules.

use std::sync::LazyLock;

use super::statement::Statement;

pub struct Own {
    pub text: &'static str,
    pub statement: Statement,
}

pub static OWN: LazyLock<[Own; 6]> = LazyLock::new(|| {
    [
        include_str!("../../../../yang/switchback-types.yang"),
        include_str!("../../../../yang/switchback.yang"),
        include_str!("../../../../yang/switchback-oam.yang"),
        include_str!("../../../../yang/switchback-protection.yang"),
        include_str!("../../../../yang/switchback-ethernet-ring.yang"),
        include_str!("../../../../yang/switchback-deviations.yang"),
    ]
    .map(|text| Own { text, statement: Statement::parse(text) })
});

impl Own {
    pub fn revision(&self) -> &str {
        self.statement.get("revision").unwrap_or_default()
    }

    pub fn file(&self) -> String {
        format!("{}@{}.yang", self.statement.argument, self.revision())
    }
}
