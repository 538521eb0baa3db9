//! No command loses a file: what `run`, `fit` and `series` replace in their folder, and what they keep.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use windlight::prelude::*;

use crate::bad_input::RUN_FILE;
use crate::command::{PROGRAM, contents, succeed, windlight};
use crate::stored::fixtures;
use crate::winds::*;

const SERIES: &str = "series series.toml wind_800.csv wind_1200.csv --out out";
/// Each command, and a table that it writes.
const COMMANDS: [(&str, &str); 3] =
    [("run series.toml --out out", "grid"), ("fit fit.toml --out out", "fit_spectrum"), (SERIES, "mean")];

/// A folder with the inputs of [`COMMANDS`].
pub fn inputs() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    copy_files(&fixtures("format-1-nlte-fit-series"), folder.path());
    folder
}

fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().flatten().filter(|entry| entry.path().is_file()) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

pub fn append(path: &Path, text: &str) {
    fs::write(path, fs::read_to_string(path).unwrap() + text).unwrap();
}

#[track_caller]
pub fn refusal(mut command: Command) -> String {
    let output = command.output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(2), "{messages}");
    messages
}

#[test]
fn a_table_that_is_not_part_of_earlier_results_is_never_replaced() {
    let folder = inputs();
    let out = folder.path().join("out");
    beta_wind(star(), 1000.0).save(folder.path().join("model.parquet")).unwrap();
    let tables = ["gzip", "brotli"].map(|codec| fixtures("parquet").join(format!("{codec}.parquet")));
    for (command, name) in COMMANDS {
        for table in
            tables.iter().cloned().chain(["model.parquet", "observed.csv"].map(|it| folder.path().join(it)))
        {
            fs::create_dir(&out).unwrap();
            fs::copy(&table, out.join(format!("{name}.parquet"))).unwrap();
            let before = contents(&out);
            let message = refusal(windlight(folder.path(), command));
            assert!(message.contains(&format!("{name}.parquet: cannot replace it")), "{message}");
            assert!(contents(&out) == before, "{command} with {table:?}");
            fs::remove_dir_all(&out).unwrap();
        }
    }
}

#[test]
fn the_folders_of_an_earlier_release_are_saved_over() {
    for ((command, name), stored) in COMMANDS.into_iter().zip(["run", "fit", "series"]) {
        let folder = inputs();
        let (out, stored) = (folder.path().join("out"), fixtures("format-1-nlte-fit-series").join(stored));
        copy_files(&stored, &out);
        let messages = succeed(windlight(folder.path(), &format!("{command} --seed 5")));
        let table = Table::load(out.join(format!("{name}.parquet"))).unwrap();
        assert!(table.metadata("windlight.run_file").unwrap().contains("seed = 5"));
        assert!(!messages.contains("the new one is") && !out.join("levels.parquet").exists(), "{messages}");
    }
}

#[test]
fn a_fit_keeps_an_edited_run_file_and_gives_its_own_another_name() {
    let folder = inputs();
    let path = |name: &str| folder.path().join(name);
    succeed(windlight(folder.path(), "fit fit.toml --out out"));
    let fit = "[fit]\nobserved = \"../observed.csv\"\nfree = { \"model.beta\" = [0.5, 2] }\n";
    append(&path("out/best.toml"), fit);
    let edited = fs::read(path("out/best.toml")).unwrap();
    assert!(
        succeed(windlight(folder.path(), "fit out/best.toml --out out"))
            .contains("the new one is best.1.toml")
    );
    assert_eq!(fs::read(path("out/best.toml")).unwrap(), edited);
    assert_eq!(
        fs::read_to_string(path("out/best.1.toml")).unwrap(),
        Fit::load(path("out")).unwrap().run_file()
    );
}

#[test]
#[cfg_attr(not(unix), ignore = "needs ulimit")]
fn a_write_that_fails_ends_with_a_message_and_leaves_the_earlier_results() {
    for (command, _) in COMMANDS {
        let folder = inputs();
        succeed(windlight(folder.path(), command));
        let before = contents(&folder.path().join("out"));
        let mut limited = Command::new("sh");
        let script = format!("ulimit -f 40; exec \"$0\" {command} --seed 2");
        limited.current_dir(&folder).args(["-c", &script, PROGRAM]);
        let message = refusal(limited);
        assert!(message.contains("ulimit -f"), "{message}");
        let after = contents(&folder.path().join("out"));
        for (path, bytes) in before {
            let is_checkpoint = path.to_string_lossy().contains("checkpoint");
            assert!(if is_checkpoint {
                after.values().any(|own| *own == bytes)
            } else {
                after[&path] == bytes
            });
        }
    }
}

#[test]
fn a_running_command_has_its_folder_to_itself_and_its_checkpoint_outlives_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("run.toml"), RUN_FILE).unwrap();
    let mut endless = windlight(folder.path(), "run run.toml --out out --packets 1e12 --threads 1");
    let mut child = endless.stderr(Stdio::null()).spawn().unwrap();
    while !path("out/checkpoint.bin").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let second = windlight(folder.path(), "run run.toml --out out").output().unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("another windlight is working in it"));

    let interrupted = fs::read(path("out/checkpoint.bin")).unwrap();
    let messages = succeed(windlight(folder.path(), "run run.toml --out out --seed 2"));
    assert!(messages.contains("kept as out/checkpoint.1.bin") && messages.contains("--resume"), "{messages}");
    // The checkpoint of saved results is replaced with them.
    assert!(!succeed(windlight(folder.path(), "run run.toml --out out --seed 3")).contains("kept as"));
    let names: Vec<_> = contents(&path("out")).into_keys().map(|name| name.display().to_string()).collect();
    assert_eq!(
        names.iter().filter(|name| name.contains("checkpoint") || name.contains(".windlight")).count(),
        2
    );
    assert_eq!(fs::read(path("out/checkpoint.1.bin")).unwrap(), interrupted);
}

#[test]
fn a_damaged_checkpoint_of_a_fit_is_refused_or_changes_nothing() {
    let folder = inputs();
    let path = folder.path().join("checkpoint.parquet");
    let fitter = Fitter::read(folder.path().join("fit.toml")).unwrap().checkpoint(&path);
    let (expected, whole) = (fitter.run().unwrap().chi_squared(), fs::read(&path).unwrap());
    let mut refused = 0;
    for place in (0..whole.len()).step_by(whole.len() / 14) {
        let mut flipped = whole.clone();
        flipped[place] ^= 4;
        fs::write(&path, flipped).unwrap();
        match fitter.run() {
            Ok(fit) => assert_eq!(fit.chi_squared(), expected),
            Err(error) => refused += usize::from(error.to_string().contains("damaged")),
        }
    }
    assert!(refused >= 5, "{refused}");
}

#[test]
fn copies_that_slurm_started_without_a_link_between_them_are_refused() {
    let folder = inputs();
    let task = |variables: &[(&str, &str)]| {
        let mut command = windlight(folder.path(), "run series.toml --out out");
        command.envs(variables.iter().copied());
        command
    };
    if !cfg!(feature = "mpi") {
        assert!(refusal(task(&[("PMIX_RANK", "0"), ("SLURM_STEP_NUM_TASKS", "2")])).contains("without MPI"));
    }
    // Here MPI starts alone, as it does under the launcher of another library.
    assert!(refusal(task(&[("PMI_SIZE", "2")])).contains("MPI"));
    succeed(task(&[("SLURM_STEP_NUM_TASKS", "2")]));
}
