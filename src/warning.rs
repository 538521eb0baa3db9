//! A warning as a value, and its text for the command or for a notebook.

use serde::{Deserialize, Serialize};

use crate::wording::{in_builder_words, setter_of, variant_of};

/// A warning from a format string. Each `{}` in it takes an [`Advice`] or another warning, so that it names
/// keys only through those. Plain values go in by name.
macro_rules! warning {
    ($text:literal $(, $part:expr)* $(,)?) => {
        $crate::warning::Warning::Worded {
            command: format!($text $(, $part.render($crate::warning::Audience::Command))*),
            notebook: format!($text $(, $part.render($crate::warning::Audience::Notebook))*),
        }
    };
}

/// Who reads a warning.
#[derive(Clone, Copy)]
pub(crate) enum Audience {
    /// Knows the keys of the run file. Stored results have this text too.
    Command,
    /// Knows the methods of the builder.
    Notebook,
}

/// One part of a warning. Keys and values are spelled as in the run file.
#[derive(Clone)]
pub(crate) enum Advice {
    Set(Vec<(&'static str, String)>),
    Raise(&'static str),
    RaisePacketsTo(u64),
    LeaveOut(&'static str),
    Key(&'static str),
    Value(&'static str),
    /// What the command says, and what a notebook says in its place.
    Either(&'static str, &'static str),
    /// Text that names no key, with any punctuation that joins it to the parts beside it.
    Words(String),
}

impl Advice {
    pub fn render(&self, audience: Audience) -> String {
        let [key, value]: [fn(&str) -> String; 2] = match audience {
            Audience::Command => [str::to_owned; 2],
            Audience::Notebook => [setter_of, variant_of],
        };
        let setting = |(name, to): &(&str, String)| format!("{} to {}", key(name), value(to));
        match self {
            Self::Set(all) => format!("set {}", Vec::from_iter(all.iter().map(setting)).join(" and ")),
            Self::Raise(name) => format!("raise {}", key(name)),
            Self::RaisePacketsTo(least) => format!("raise {} to {least} or more", key("run.packets")),
            Self::LeaveOut(name) => format!("leave {} out", key(name)),
            Self::Key(name) => key(name),
            Self::Value(name) => value(name),
            Self::Either(command, notebook) => [command, notebook][audience as usize].to_string(),
            Self::Words(text) => text.clone(),
        }
    }
}

pub(crate) fn set(key: &'static str, value: &str) -> Advice {
    Advice::Set(vec![(key, value.into())])
}

/// A checkpoint stores it as the command's text.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub(crate) enum Warning {
    /// A finding that names no key, and the advice that removes it.
    Diagnosed(String, Vec<Advice>),
    /// One that [`warning!`] has worded for each audience.
    Worded { command: String, notebook: String },
    /// One that is known only as the command's text: that of a reader or of a stored result. For a
    /// notebook, this alone is searched for keys.
    Text(String),
}

impl Warning {
    pub fn render(&self, audience: Audience) -> String {
        match (self, audience) {
            (Self::Diagnosed(finding, advice), _) => {
                let parts = String::from_iter(advice.iter().map(|part| part.render(audience)));
                if parts.is_empty() { finding.clone() } else { format!("{finding}; {parts}") }
            }
            (Self::Worded { command: text, .. } | Self::Text(text), Audience::Command) => text.clone(),
            (Self::Worded { notebook, .. }, Audience::Notebook) => notebook.clone(),
            (Self::Text(text), Audience::Notebook) => in_builder_words(text),
        }
    }

    /// A warning from the checkpoint of a fit, which holds only the command's text.
    ///
    /// Its number of packets is restored, so that a resumed fit gives the advice of an uninterrupted one.
    pub fn restored(text: &str) -> Self {
        let with_packets = || {
            let (finding, least) = text.strip_suffix(" or more")?.split_once("; raise run.packets to ")?;
            Some(Self::Diagnosed(finding.into(), vec![Advice::RaisePacketsTo(least.parse().ok()?)]))
        };
        with_packets().unwrap_or_else(|| Self::Text(text.into()))
    }

    /// This warning of one run, for a fit that divides its packets among so many `seeds`.
    pub fn for_seeds(mut self, seeds: u64) -> Self {
        if let Self::Diagnosed(_, advice) = &mut self
            && let [Advice::RaisePacketsTo(least)] = &mut advice[..]
        {
            *least *= seeds;
        }
        self
    }
}

impl From<String> for Warning {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<Warning> for String {
    fn from(warning: Warning) -> Self {
        warning.render(Audience::Command)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_names_keys_for_the_command_and_setters_for_a_notebook() {
        let (solve, refine) = (set("physics.populations", "\"nlte\""), Advice::Raise("grid.tolerance"));
        let warning = warning!("it is off; {}, or {}", solve, refine);
        let command = "it is off; set physics.populations to \"nlte\", or raise grid.tolerance";
        let notebook =
            "it is off; set `.populations(…)` to `Populations::Nlte`, or raise the grid's `.tolerance(…)`";
        assert_eq!(warning.render(Audience::Command), command);
        assert_eq!(warning.render(Audience::Notebook), notebook);
        assert_eq!(Warning::restored(command).render(Audience::Notebook), notebook);

        let noisy = Warning::Diagnosed("it is noisy".into(), vec![Advice::RaisePacketsTo(100)]);
        let resumed = Warning::restored(&noisy.render(Audience::Command)).for_seeds(4);
        assert_eq!(resumed.render(Audience::Command), "it is noisy; raise run.packets to 400 or more");
    }
}
