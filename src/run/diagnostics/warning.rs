//! A warning as a value, and its text for the command or for a notebook.

use crate::wording::{in_builder_words, setter_of, variant_of};

/// Who reads a warning.
#[derive(Clone, Copy)]
pub(crate) enum Audience {
    /// Knows the keys of the run file. Stored results have this text too.
    Command,
    /// Knows the methods of the builder.
    Notebook,
}

/// One part of a warning's advice. Keys and values are spelled as in the run file.
#[derive(Clone)]
pub(crate) enum Advice {
    Set(Vec<(&'static str, String)>),
    Raise(&'static str),
    RaisePacketsTo(u64),
    LeaveOut(&'static str),
    /// Free text, with any punctuation that joins it to the parts beside it.
    Words(String),
}

pub(super) fn set(key: &'static str, value: &str) -> Advice {
    Advice::Set(vec![(key, value.into())])
}

pub(super) fn words(text: &str) -> Advice {
    Advice::Words(text.into())
}

#[derive(Clone)]
pub(crate) enum Warning {
    /// A finding of a run's diagnostics, and the advice that removes it.
    Diagnosed(String, Vec<Advice>),
    /// One that is known only as the command's text: that of a reader, a grid or a stored result.
    Text(String),
}

impl Warning {
    pub fn render(&self, audience: Audience) -> String {
        let [prose, key, value]: [fn(&str) -> String; 3] = match audience {
            Audience::Command => [str::to_owned; 3],
            Audience::Notebook => [in_builder_words, setter_of, variant_of],
        };
        let setting = |(name, to): &(&str, String)| format!("{} to {}", key(name), value(to));
        let part = |advice: &Advice| match advice {
            Advice::Set(all) => format!("set {}", Vec::from_iter(all.iter().map(setting)).join(" and ")),
            Advice::Raise(name) => format!("raise {}", key(name)),
            Advice::RaisePacketsTo(least) => format!("raise {} to {least} or more", key("run.packets")),
            Advice::LeaveOut(name) => format!("leave {} out", key(name)),
            Advice::Words(text) => prose(text),
        };
        match self {
            Self::Diagnosed(finding, advice) if !advice.is_empty() => {
                format!("{}; {}", prose(finding), String::from_iter(advice.iter().map(part)))
            }
            Self::Diagnosed(text, _) | Self::Text(text) => prose(text),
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

/// The warnings that the checks of a run have found so far.
pub(super) struct Warnings(pub Vec<Warning>);

impl Warnings {
    pub fn add(&mut self, finding: impl Into<String>, advice: impl IntoIterator<Item = Advice>) {
        self.0.push(Warning::Diagnosed(finding.into(), advice.into_iter().collect()));
    }

    pub fn add_texts(&mut self, texts: impl IntoIterator<Item = String>) {
        self.0.extend(texts.into_iter().map(Warning::Text));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_names_keys_for_the_command_and_setters_for_a_notebook() {
        let advice =
            vec![set("physics.populations", "\"nlte\""), words(", or "), Advice::Raise("grid.tolerance")];
        let warning = Warning::Diagnosed("it is off".into(), advice);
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
