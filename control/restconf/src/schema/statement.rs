//! YANG's syntax (RFC 7950 section 6.3). It reads only the modules that are built in, so a mistake is a panic.

use std::iter::Peekable;

pub struct Statement {
    pub keyword: &'static str,
    pub argument: String,
    pub body: Vec<Statement>,
}

impl Statement {
    pub fn parse(module: &'static str) -> Self {
        Self::read(&mut tokens(module).peekable())
    }

    fn read(tokens: &mut Peekable<impl Iterator<Item = &'static str>>) -> Self {
        let keyword = tokens.next().expect("a keyword");
        let (mut argument, mut body) = (String::new(), Vec::new());
        loop {
            match tokens.next().expect("the end of a statement") {
                ";" => break,
                "{" => {
                    while tokens.next_if_eq(&"}").is_none() {
                        body.push(Self::read(tokens));
                    }
                    break;
                }
                "+" => {}
                quoted if quoted.starts_with(['"', '\'']) => argument += &quoted[1..quoted.len() - 1],
                word => argument += word,
            }
        }
        Self { keyword, argument, body }
    }

    pub fn all(&self, keyword: &'static str) -> impl Iterator<Item = &Self> {
        self.body.iter().filter(move |statement| statement.keyword == keyword)
    }

    /// The argument of a substatement.
    pub fn get(&self, keyword: &'static str) -> Option<&str> {
        self.all(keyword).next().map(|statement| statement.argument.as_str())
    }
}

fn tokens(mut rest: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with("//") {
            rest = rest.split_once('\n')?.1.trim_start();
        }
        let length = match rest.chars().next()? {
            quote @ ('"' | '\'') => rest[1..].find(quote)? + 2,
            ';' | '{' | '}' => 1,
            _ => rest.find(|c: char| c.is_whitespace() || ";{}".contains(c))?,
        };
        let token;
        (token, rest) = rest.split_at(length);
        Some(token)
    })
}
