//! The threads and memory of the machine.

use crate::error::{Error, Result, guarded};

/// The most threads that a run may ask for.
const MAX_THREADS: usize = 4096;

/// Runs `work` on a rayon pool of its own, with all cores unless `threads` is given.
///
/// A notebook may hold one copy of each static per cell, so the global pool is never used.
/// Inside another such call, and with no count given, the pool of that call is shared.
pub(crate) fn in_parallel<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    if threads.is_none() && rayon::current_thread_index().is_some() {
        return guarded(work);
    }
    if let Some(count) = threads.filter(|count| !(1..=MAX_THREADS).contains(count)) {
        return Err(Error::input(format!(
            "threads is {count}; give 1 to {MAX_THREADS}, or leave it out to use all cores"
        )));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    let pool = pool.map_err(|cause| Error::limit(format!("cannot start the threads: {cause}")))?;
    guarded(|| pool.install(work))
}

/// Refuses `bytes` for `what` if the machine cannot hold them. `fix` says how to ask for less.
pub(crate) fn check_memory(bytes: f64, what: &str, fix: &str) -> Result<()> {
    let memory = installed_memory();
    if bytes <= 0.8 * memory {
        return Ok(());
    }
    Err(Error::limit(format!(
        "{what} would take {}, and the limit is 80% of this machine's {}; {fix}",
        describe_bytes(bytes),
        describe_bytes(memory)
    )))
}

/// The memory that this process may use. Where the system does not say, 32 GB is assumed.
fn installed_memory() -> f64 {
    let read = |path| std::fs::read_to_string(path).ok();
    let total = read("/proc/meminfo")
        .and_then(|text| text.split_whitespace().nth(1)?.parse::<f64>().ok())
        .map_or(32e9, |kibibytes| 1024.0 * kibibytes);
    let group = read("/sys/fs/cgroup/memory.max").and_then(|text| text.trim().parse().ok());
    total.min(group.unwrap_or(f64::INFINITY))
}

/// A size for people, in powers of 1000.
pub(crate) fn describe_bytes(bytes: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (scale, unit) = units.into_iter().find(|unit| bytes >= unit.0).unwrap_or((1e3, "kB"));
    format!("{:.1} {unit}", bytes / scale)
}

/// Prints a line on stderr. A closed pipe is no reason to lose a run, so failure is ignored.
pub(crate) fn say(line: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stderr(), format!("{line}\n").as_bytes());
}

/// A path in the folder of reference data. Without one, the test says that it is skipped.
#[cfg(test)]
pub(crate) fn reference_data(name: &str) -> Option<std::path::PathBuf> {
    let folder = std::env::var_os("WINDLIGHT_REFERENCE_DATA");
    if folder.is_none() {
        let thread = std::thread::current();
        say(&format!("skipped {}: WINDLIGHT_REFERENCE_DATA is not set", thread.name().unwrap_or("a test")));
    }
    Some(std::path::Path::new(&folder?).join(name))
}
