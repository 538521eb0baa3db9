//! The one error type of the crate.

use std::fmt;
use std::path::Path;

/// The result of anything in windlight that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, a key or a value is malformed or unphysical.
    Input,
    /// A stated limit on size would be exceeded.
    Limit,
    /// A file or folder could not be read or written.
    Io,
    /// A fault in windlight itself.
    Internal,
}

/// An error whose message names the place, the cause and the fix.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Input, message: message.into() }
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Limit, message: message.into() }
    }

    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        let message = format!("internal fault in windlight, please report it: {cause}");
        Self { kind: ErrorKind::Internal, message }
    }

    /// A failure to `action` ("read", "write") the file or folder at `path`.
    pub(crate) fn io(action: &str, path: &Path, cause: impl fmt::Display) -> Self {
        let message = format!("{}: cannot {action} it: {cause}", path.display());
        Self { kind: ErrorKind::Io, message }
    }

    /// Puts the name of the run file, if there is one, in front of a message about its content.
    pub(crate) fn in_run_file(self, path: Option<&Path>) -> Self {
        match path {
            Some(path) if matches!(self.kind, ErrorKind::Input | ErrorKind::Limit) => self.at(path.display()),
            _ => self,
        }
    }

    /// Puts a file name, row or key in front of the message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `?` in a notebook or in `main` prints the debug form, so that is the message too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Runs `work`, and turns a panic into an error so that a notebook keeps its variables.
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
        Err(Error::internal(text.unwrap_or("a panic with no message")))
    })
}

/// The name in `known` that is most like `name`, to suggest in a message.
pub(crate) fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let likeness = |other: &str| strsim::jaro_winkler(&name, &other.to_lowercase());
    known.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
