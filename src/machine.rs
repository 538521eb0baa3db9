//! The threads and memory of the machine.

use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::error::{Error, Result, guarded};
use crate::wording::in_notebook;

/// The most threads that a run may ask for.
const MAX_THREADS: usize = 4096;
/// The share of the memory that one allocation may take.
const USABLE_MEMORY: f64 = 0.8;

/// Runs `work` on a rayon pool of its own, with all cores unless `threads` is given.
///
/// A notebook may hold one copy of each static per cell, so the global pool is never used.
/// Inside another such call, and with no count given, the pool of that call is shared.
pub(crate) fn in_parallel<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let (mut work, mut outcome) = (Some(work), None);
    in_pool(threads, &mut || outcome = work.take().map(guarded))?;
    outcome.unwrap_or_else(|| Err(Error::internal("the pool of threads did no work")))
}

fn in_pool(threads: Option<usize>, work: &mut (dyn FnMut() + Send)) -> Result<()> {
    if threads.is_none() && rayon::current_thread_index().is_some() {
        work();
        return Ok(());
    }
    if let Some(count) = threads.filter(|count| !(1..=MAX_THREADS).contains(count)) {
        bail!("threads is {count}; give 1 to {MAX_THREADS}, or leave it out to use all cores");
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    let pool = pool.map_err(|cause| limit_error!("cannot start the threads: {cause}"))?;
    pool.install(work);
    Ok(())
}

/// Refuses `bytes` for `what` if this process cannot have them. `fix` says how to ask for less.
pub(crate) fn check_memory(bytes: f64, what: &str, fix: &str) -> Result<()> {
    let (memory, whose) = memory_limit(|path| std::fs::read_to_string(path).ok());
    if bytes <= USABLE_MEMORY * memory {
        return Ok(());
    }
    Err(limit_error!(
        "{what} would take {}, which is over the limit of {} ({:.0}% of {whose} {}); {fix}",
        describe_bytes(bytes),
        describe_bytes(USABLE_MEMORY * memory),
        100.0 * USABLE_MEMORY,
        describe_bytes(memory)
    ))
}

/// The memory that this process may use, and what sets it.
fn memory_limit(read: impl Fn(&Path) -> Option<String>) -> (f64, &'static str) {
    let entry = |path: &str, key: &str| {
        let text = read(Path::new(path))?;
        text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse::<f64>().ok()
    };
    let mut limits = vec![(
        entry("/proc/meminfo", "MemTotal:").map_or_else(physical_memory, |it| 1024.0 * it),
        "this machine's",
    )];
    for (limit, used, whose) in [
        ("Max address space", "VmSize:", "what `ulimit -v` leaves,"),
        ("Max data size", "VmData:", "what `ulimit -d` leaves,"),
    ] {
        let used = || 1024.0 * entry("/proc/self/status", used).unwrap_or(0.0);
        limits.extend(entry("/proc/self/limits", limit).map(|limit| ((limit - used()).max(0.0), whose)));
    }
    // A container or a batch job may limit any control group above that of the process.
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or("0::/".into());
    for line in groups.lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit = read(&Path::new(root).join(group).join(file)).and_then(|it| it.trim().parse().ok());
            limits.extend(limit.map(|limit| (limit, "this job's or container's")));
        }
    }
    limits.into_iter().fold((f64::INFINITY, ""), |least, limit| if limit.0 < least.0 { limit } else { least })
}

/// The memory of a machine without `/proc`, such as a Mac. Where the system does not say, it is 32 GB.
fn physical_memory() -> f64 {
    #[cfg(unix)]
    if let [Some(pages), Some(size)] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(system_value) {
        return pages as f64 * size as f64;
    }
    32e9
}

/// The cores that this process may use and those of the machine, if it may not use them all.
pub(crate) fn restricted_cores() -> Option<[usize; 2]> {
    #[cfg(unix)]
    if let (Ok(own), Some(all)) =
        (std::thread::available_parallelism(), system_value(libc::_SC_NPROCESSORS_ONLN))
    {
        return (own.get() < all).then_some([own.get(), all]);
    }
    None
}

#[cfg(unix)]
fn system_value(name: libc::c_int) -> Option<usize> {
    // SAFETY: sysconf takes any number, and touches no memory of ours.
    usize::try_from(unsafe { libc::sysconf(name) }).ok().filter(|value| *value > 0)
}

/// Makes a write past `ulimit -f` fail with an error. By default the signal SIGXFSZ ends the process.
pub(crate) fn survive_file_size_limit() {
    // SAFETY: an ignored signal runs no handler.
    #[cfg(unix)]
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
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

/// The same for a line of progress. A notebook paints stderr red, so there it goes to stdout, with a mark by
/// which the kernel knows to show it in place of the last.
pub(crate) fn say_progress(line: &str) {
    if !in_notebook() {
        return say(line);
    }
    let _ = std::io::Write::write_all(&mut std::io::stdout(), format!("[windlight] {line}\n").as_bytes());
}

/// Does `work`, and meanwhile calls `report` on another thread after every `gap`, which is in seconds.
pub(crate) fn with_reports<T>(
    gap: impl Fn() -> f64 + Send,
    report: impl Fn() + Send,
    work: impl FnOnce() -> T,
) -> T {
    std::thread::scope(|scope| {
        let (_working, finished) = channel::<()>();
        let watch = move || {
            while finished.recv_timeout(Duration::from_secs_f64(gap())) == Err(RecvTimeoutError::Timeout) {
                report();
            }
        };
        // Without a spare thread the work is only silent.
        let _ = std::thread::Builder::new().spawn_scoped(scope, watch);
        work()
    })
}

/// A path in the folder of reference data. A test that calls this is marked `#[ignore]`.
#[cfg(test)]
#[track_caller]
pub(crate) fn reference_data(name: &str) -> std::path::PathBuf {
    let root = std::env::var_os("WINDLIGHT_REFERENCE_DATA")
        .expect("this test needs WINDLIGHT_REFERENCE_DATA to name the folder of reference data");
    let path = Path::new(&root).join(name);
    assert!(path.exists(), "{} is missing; check WINDLIGHT_REFERENCE_DATA", path.display());
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
    fn the_memory_is_known_without_proc() {
        let (blind, _) = memory_limit(|_| None);
        let (with_proc, _) =
            memory_limit(|path| std::fs::read_to_string(path).ok().filter(|_| path == "/proc/meminfo"));
        assert!((blind / with_proc - 1.0).abs() < 0.01, "{blind} {with_proc}");
    }

    #[test]
    fn the_tightest_limit_on_memory_counts() {
        let limit = |files: &[(&str, &str)]| {
            let machine =
                [("/proc/meminfo", "MemTotal: 8000000 kB"), ("/proc/self/status", "VmSize: 1000 kB")];
            memory_limit(|path| files.iter().chain(&machine).find(|it| path == it.0).map(|it| it.1.into())).0
        };
        assert_eq!(limit(&[("/proc/self/limits", "Max address space unlimited unlimited bytes")]), 8.192e9);
        assert_eq!(limit(&[("/proc/self/limits", "Max address space 5024000 unlimited bytes")]), 4e6);
        let job =
            [("/sys/fs/cgroup/job/step/memory.max", "max\n"), ("/sys/fs/cgroup/job/memory.max", "7000\n")];
        assert_eq!(limit(&[("/proc/self/cgroup", "0::/job/step"), job[0], job[1]]), 7e3);
        let old = ("/sys/fs/cgroup/memory/job/memory.limit_in_bytes", "9000\n");
        assert_eq!(limit(&[("/proc/self/cgroup", "4:memory:/job\n1:cpu:/"), old]), 9e3);
    }
}
