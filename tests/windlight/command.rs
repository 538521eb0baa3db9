//! The `windlight` command: its files, its failures, `kill -9` and MPI.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use windlight::prelude::*;

use crate::bad_input::RUN_FILE;
use crate::winds::*;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_windlight");

pub fn windlight(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(PROGRAM);
    command.current_dir(folder).args(arguments.split_whitespace());
    command
}

pub fn on_ranks(folder: &Path, ranks: &str, arguments: &str) -> Command {
    let mut command = Command::new("mpirun");
    command.current_dir(folder).env("OMPI_ALLOW_RUN_AS_ROOT", "1").env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1");
    command
        .args(["--oversubscribe", "--mca", "btl", "self,vader", "-n", ranks, PROGRAM])
        .args(arguments.split_whitespace());
    command
}

#[track_caller]
pub fn succeed(mut command: Command) -> String {
    let output = command.output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{messages}");
    messages
}

/// The files in a folder and in those below it.
pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = |path: PathBuf| {
        if path.is_dir() { contents(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() }
    };
    paths.flat_map(files).collect()
}

fn iterated() -> String {
    let physics = "populations = \"photoionised\"\niterations = 3\ntolerance = 0\niteration_packets = 30000";
    RUN_FILE
        .replace("atomic_data = \"none\"", physics)
        .replace("packets = 2000", "packets = 300001\ncheckpoint_seconds = 0.02")
}

#[test]
fn the_example_writes_a_p_cygni_profile_with_its_plot_and_units() {
    let folder = tempfile::tempdir().unwrap();
    succeed(windlight(folder.path(), "example --out out --packets 1e5 --seed 3"));
    let run = Run::load(folder.path().join("out")).unwrap();
    let flux: Vec<f64> = normalised(&run.spectrum(), "luminosity").iter().map(|bin| bin.0).collect();
    assert!(flux[76] < 0.2 && flux[125] > 1.5 && only(&run.summary(), "seed") == 3.0);
    assert_eq!(run.spectrum().unit("luminosity").unwrap(), "erg / (s Angstrom)");
    assert!(fs::read(folder.path().join("out/spectrum.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn bad_input_exits_with_status_2_and_leaves_earlier_results_untouched() {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    fs::write(folder.join("good.toml"), RUN_FILE).unwrap();
    succeed(windlight(folder, "run good.toml --out out"));
    let earlier = contents(&folder.join("out"));
    let from_table = "[star]\nradius = \"1e12 cm\"\ntemperature = \"3e4 K\"\n[model]\nkind = \"file\"\npath = \"wind.csv\"\n";
    fs::write(folder.join("table.toml"), from_table).unwrap();
    fs::write(folder.join("unit.toml"), RUN_FILE.replace("1000 km/s", "1000")).unwrap();
    fs::write(folder.join("line.toml"), RUN_FILE.replace("0.2", "-0.2")).unwrap();
    let table = |row: &str| format!("r,rho,T,v_r\n1e12,1e-13,3e4,1e7\n{row}\n3e12,1e-14,3e4,1e8\n");
    let cases = [
        ("run table.toml --out out", table("2e12,NaN,3e4,1e8"), ["wind.csv", "line 3"]),
        ("run table.toml --out out", table("2e12,-1e-14,3e4,1e8"), ["wind.csv", "line 3"]),
        ("run table.toml --out out", table("2e12,1e-14,3e4,4e10"), ["line 3", "light"]),
        ("run table.toml --out out", "r,rho,T,v_r\n".into(), ["wind.csv", "no "]),
        ("run unit.toml --out out", String::new(), ["unit.toml: line 8", "no unit"]),
        ("run line.toml --out out", String::new(), ["line.toml", "oscillator_strength"]),
        ("run absent.toml --out out", String::new(), ["absent.toml", "cannot read"]),
        ("run good.toml --out out --resume --seed 5", String::new(), ["checkpoint.bin", "another run"]),
        ("run good.toml --out out --thread 2", String::new(), ["--thread", "did you mean --threads"]),
        ("run good.toml --out out --threads 0", String::new(), ["threads", "give 1"]),
        ("run good.toml --out good.toml/out", String::new(), ["good.toml", "not a folder"]),
        ("run good.toml", String::new(), ["--out", "missing"]),
    ];
    for (arguments, wind, words) in cases {
        fs::write(folder.join("wind.csv"), wind).unwrap();
        let output = windlight(folder, arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && words.iter().all(|word| message.contains(word)),
            "{arguments}: {message}"
        );
        assert!(contents(&folder.join("out")) == earlier, "{arguments}");
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_model_or_grid_beyond_the_limit_of_the_process_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for (shells, what) in [(100_000_000, "the model"), (3_000_000, "the grid's shells")] {
        let text = format!(
            "[star]\nradius = 19 Rsun\ntemperature = 40 kK\n[model]\nkind = beta\nresolution = [{shells}]\n\
             terminal_velocity = 2000 km/s\nmass_loss_rate = 1e-6 Msun/yr\n[run]\nthreads = 1"
        );
        fs::write(folder.path().join("run.toml"), text).unwrap();
        let limited = ["-c", "ulimit -v 1500000; exec \"$0\" run run.toml --out out", PROGRAM];
        let output = Command::new("sh").current_dir(&folder).args(limited).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(message.contains(what) && message.contains("ulimit -v"), "{message}");
    }
}

#[test]
fn a_run_that_is_killed_again_and_again_resumes_to_the_same_bits() {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    fs::write(folder.join("run.toml"), iterated()).unwrap();
    succeed(windlight(folder, "run run.toml --out whole"));
    let (checkpoint, mut kills) = (|| fs::read(folder.join("killed/checkpoint.bin")).ok(), 0);
    // Each life lasts for two checkpoints more than the one before, so the run does end.
    for life in 0.. {
        let mut child =
            windlight(folder, "run run.toml --out killed --resume").stderr(Stdio::null()).spawn().unwrap();
        let (mut seen, mut changes) = (checkpoint(), 0);
        while changes <= 2 * life && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(2));
            changes += usize::from(std::mem::replace(&mut seen, checkpoint()) != seen);
        }
        child.kill().unwrap();
        match child.wait().unwrap().code() {
            Some(0) => break,
            Some(code) => panic!("the resumed run ended with status {code}"),
            None => kills += 1,
        }
    }
    assert!(kills >= 2);
    assert_identical(&Run::load(folder.join("whole")).unwrap(), &Run::load(folder.join("killed")).unwrap());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the feature mpi, and mpirun")]
fn two_and_three_ranks_give_the_tables_of_one_process() {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    fs::write(folder.join("run.toml"), iterated()).unwrap();
    succeed(windlight(folder, "run run.toml --out one"));
    let launched = |ranks: &str, arguments: &str| on_ranks(folder, ranks, arguments);
    succeed(launched("2", "run run.toml --out many --threads 1 --packets 100000"));
    assert!(
        succeed(launched("3", "run run.toml --out many --threads 2 --resume"))
            .contains("resuming after 3 iterations")
    );
    let many = Run::load(folder.join("many")).unwrap();
    assert_eq!(only(&many.summary(), "ranks"), 3.0);
    assert_identical(&Run::load(folder.join("one")).unwrap(), &many);
    let law = "kind = 'homologous'\nterminal_velocity = '2000 km/s'\nmass_loss_rate = '1e-6 Msun/yr'\nresolution = [40]";
    let star = "radius = '15 Rsun'\ntemperature = '40000 K'\nlog_g = 3.7\nphotosphere = 'hydrostatic'";
    let spectrum = "min = '4660 A'\nmax = '4710 A'\nbins = 10\nrays = 256";
    fs::write(folder.join("solved.toml"), format!("[star]\n{star}\n[model]\n{law}\n[spectrum]\n{spectrum}"))
        .unwrap();
    succeed(windlight(folder, "run solved.toml --out alone"));
    succeed(launched("3", "run solved.toml --out shared --threads 1"));
    assert_identical(&Run::load(folder.join("alone")).unwrap(), &Run::load(folder.join("shared")).unwrap());
    let is_told = |binding: &str| {
        let mut command = Command::new("mpirun");
        command
            .current_dir(folder)
            .envs(launched("1", "").get_envs().map(|(key, value)| (key, value.unwrap())));
        command.args(["--map-by", "ppr:1:node", "--bind-to", binding, PROGRAM]);
        command.args("example --out bound --packets 1000".split(' '));
        succeed(command).contains("this rank is bound to 1 of")
    };
    assert_eq!(
        is_told("hwthread") && !is_told("none"),
        std::thread::available_parallelism().unwrap().get() > 1
    );
    assert_eq!(launched("2", "run run.toml --out run.toml/out").output().unwrap().status.code(), Some(2));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_log_four_times_as_long_takes_no_more_memory() {
    let temporary = tempfile::tempdir().unwrap();
    let peak_and_rows = |packets: u32| {
        let text =
            RUN_FILE.replace("packets = 2000", &format!("packets = {packets}\nlog_packets = {packets}"));
        let text = text.replace("[spectrum]", "[spectrum]\nmethod = \"packets\"");
        fs::write(temporary.path().join("run.toml"), text).unwrap();
        let mut child = windlight(temporary.path(), "run run.toml --out out --threads 1")
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut peak = 0.0;
        while child.try_wait().unwrap().is_none() {
            let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let kilobytes = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next());
            peak = kilobytes.map_or(peak, |text| 1e3 * text.parse::<f64>().unwrap());
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        (peak, Run::load(temporary.path().join("out")).unwrap().interactions().rows() as f64)
    };
    let (short, long) = (peak_and_rows(300_000), peak_and_rows(1_200_000));
    // A row that stayed in memory would take over 100 bytes.
    let bytes_per_row = (long.0 - short.0) / (long.1 - short.1);
    println!("{bytes_per_row:.1} bytes of memory for each further row");
    assert!(short.0 > 0.0 && long.1 > 2e6 && bytes_per_row < 20.0, "{short:?} {long:?}");
}
